"""Takes one row through its rounds: start, fill, warm up, take turns, stop."""

import contextlib
import dataclasses
import statistics
from collections import Counter

from gracekv_bench._progress import Advance, Progress
from gracekv_bench.compare._generators import fill
from gracekv_bench.compare._rows import Contender, Figure, Row
from gracekv_bench.compare._servers import Server, running
from gracekv_bench.load._driver import Tally
from gracekv_bench.load._plan import Mix, Plan

_WARMUP_S = 0.25
# Among fewer keys, the fixed costs of a first connection would hide theirs.
_FEWEST_KEYS_TO_WEIGH = 10_000
_MAX_MEMORY_SAMPLES = 10_000


@dataclasses.dataclass(frozen=True)
class Settings:
    keys: int
    rounds: int
    duration_seconds: float
    server_core: int
    load_core: int

    def plan(self, row: Row) -> Plan:
        return Plan(
            mix=Mix(**{row.kind: 1}),
            distribution="uniform",
            keys=row.keys or self.keys,
            batch=row.batch,
            connections=row.connections,
            in_flight=row.in_flight,
            duration_seconds=self.duration_seconds * (row.soak or 1),
        )


@dataclasses.dataclass
class Record:
    """What one contender did. A round leaves out the figures that it could not measure."""

    rounds: list[dict[Figure, float]] = dataclasses.field(default_factory=list)
    errors: Counter[str] = dataclasses.field(default_factory=Counter)

    def figure(self, name: Figure) -> float | None:
        """The median of the rounds, except that errors add up."""
        if name == "errors":
            return self.errors.total()
        values = [each[name] for each in self.rounds if name in each]
        return statistics.median(values) if values else None


def lack(contender: Contender) -> str | None:
    """What to install before it can take part, if anything."""
    product = contender.product
    return contender.generator.lack(product.protocol) if product.find() else product.remedy


def measure(row: Row, settings: Settings, progress: Progress) -> dict[Contender, Record]:
    """Leaves out contenders that are not installed."""
    plan = settings.plan(row)
    with contextlib.ExitStack() as servers:
        entrants = []
        for contender in row.contenders:
            if lack(contender) is None:
                with progress.phase(f"{row.name}: preparing {contender.name}") as advance:
                    server = servers.enter_context(
                        running(contender.product, contender.flags, settings.server_core, advance)
                    )
                    entrants.append(_Entrant(contender, server, row, settings, advance))
        for number in range(1 if row.soak else settings.rounds):
            # Nobody always follows the same neighbour, or always goes last.
            for each in entrants[::-1] if number % 2 else entrants:
                with progress.phase(
                    f"{row.name}: {each.contender.name}, round {number + 1}"
                ) as advance:
                    each.run_round(plan.duration_seconds, advance)
    return {each.contender: each.record for each in entrants}


class _Entrant:
    def __init__(
        self, contender: Contender, server: Server, row: Row, settings: Settings, advance: Advance
    ) -> None:
        """Fills the server, and warms it up."""
        self.contender = contender
        self.record = Record()
        self._process = server.process
        self._is_soak = bool(row.soak)
        plan = settings.plan(row)
        empty_bytes = self._process.resident_bytes()
        fill(server, plan, advance)
        self._after_filling: dict[Figure, float] = {}
        if plan.keys >= _FEWEST_KEYS_TO_WEIGH:
            grown_bytes = self._process.resident_bytes() - empty_bytes
            self._after_filling["resident_bytes_per_key"] = grown_bytes / plan.keys
        self._generator = contender.generator(server, row.kind, plan, settings.load_core)
        warmup = self._generator.run(min(settings.duration_seconds, _WARMUP_S), advance)
        self._note_errors(warmup)

    def run_round(self, seconds: float, advance: Advance) -> None:
        resident: list[int] = []

        def watch(fraction: float, operations: int) -> None:
            advance(fraction, operations)
            self._process.check_running()
            if self._is_soak and fraction * _MAX_MEMORY_SAMPLES > len(resident):
                resident.append(self._process.resident_bytes())

        cpu_start = self._process.cpu_seconds()
        tally = self._generator.run(seconds, watch)
        cpu_seconds = self._process.cpu_seconds() - cpu_start
        self._note_errors(tally)
        figures = _figures(tally) | self._after_filling
        if (operations := tally.outcomes.total()) and self._generator.counts_all_it_sends:
            figures["server_cpu_seconds_per_operation"] = cpu_seconds / operations
            figures["server_busy"] = cpu_seconds / tally.elapsed_seconds
        if resident:
            figures["resident_growth"] = growth(resident)
        self.record.rounds.append(figures)

    def _note_errors(self, tally: Tally) -> None:
        self.record.errors += tally.errors + Counter(MISSING_KEY=tally.outcomes["miss"])


def _figures(tally: Tally) -> dict[Figure, float]:
    """Only a get that brought its value, or a write that took effect, counts towards the rate."""
    succeeded = tally.outcomes["hit"] + tally.outcomes["applied"]
    figures: dict[Figure, float] = {
        "operations_per_second": succeeded / tally.elapsed_seconds,
        "load_busy": tally.cpu_seconds / tally.elapsed_seconds,
    }
    if sent := tally.outcomes.total() + tally.errors.total():
        figures["success_rate"] = succeeded / sent
    if tally.latency_ns.get_total_count():
        figures["p99_seconds"] = tally.latency_ns.get_value_at_percentile(99) / 1e9
    return figures


def growth(samples: list[int]) -> float:
    """How far the peak of the whole run lies above the peak of its first quarter."""
    return max(samples) / max(samples[: len(samples) // 4 + 1]) - 1
