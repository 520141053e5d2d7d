"""The contract between a load test and the thing that sends its calls."""

import dataclasses
from collections import Counter
from typing import Literal, Protocol

from hdrh.histogram import HdrHistogram

from gracekv_bench._progress import Advance
from gracekv_bench.load._plan import Plan

Outcome = Literal["hit", "miss", "applied", "absent"]
"""A get is a hit or a miss. A write is applied, unless the key to delete or move is absent."""

CATCH_UP_S = 1.0
"""How long after the end of a fixed-rate run its overdue calls may still be sent."""

_LONGEST_LATENCY_NS = 10**15  # more than the longest run
_SIGNIFICANT_FIGURES = 3


class LoadError(Exception):
    """The server could not be reached, or refused to set the test up."""


@dataclasses.dataclass(frozen=True)
class Target:
    """Where calls go. `keyspace` holds the keys; moves go between it and `move_keyspace`."""

    address: str
    keyspace: str
    move_keyspace: str
    index: str


@dataclasses.dataclass
class Tally:
    """What a driver saw. Each scheduled operation is in `outcomes`, `errors` or `unsent`."""

    outcomes: Counter[Outcome] = dataclasses.field(default_factory=Counter)
    errors: Counter[str] = dataclasses.field(default_factory=Counter)
    unsent: int = 0
    latency_ns: HdrHistogram = dataclasses.field(
        default_factory=lambda: HdrHistogram(1, _LONGEST_LATENCY_NS, _SIGNIFICANT_FIGURES)
    )
    elapsed_seconds: float = 0.0
    cpu_seconds: float = 0.0


class Driver(Protocol):
    def __call__(self, plan: Plan, target: Target, advance: Advance) -> Tally:
        """Connects, sends calls for the plan's duration, and waits for those in flight.

        Every call adds one latency, whether it fails or not. At a fixed rate that runs from when
        the call was due, and a call that was never sent adds the time that it had waited.

        Calls `advance` several times a second, and stops at once if that raises. Raises
        LoadError if it cannot connect.
        """
