"""The server's waits for readers during a run, as the difference of two scrapes."""

import dataclasses
import http.client
import math
import urllib.parse
from collections import defaultdict

from prometheus_client.parser import text_string_to_metric_families

_METRIC = "gracekv_wait_for_readers_seconds"
_MAX_SCRAPE_BYTES = 16 * 2**20


@dataclasses.dataclass(frozen=True)
class Unmeasured:
    """Stands in for figures that could not be had."""

    why: str


@dataclasses.dataclass
class Histogram:
    total_seconds: float = 0.0
    counts_by_bound: dict[float, float] = dataclasses.field(default_factory=dict)  # cumulative


Scrape = dict[tuple[str, str], Histogram]
"""By RCU flavour and reason."""


@dataclasses.dataclass(frozen=True)
class Waits:
    """A percentile is its bucket's upper bound, or None if that bucket has none."""

    rcu: str
    reason: str
    count: int
    mean_seconds: float
    p50_seconds: float | None
    p99_seconds: float | None
    max_seconds: float | None


class Meter:
    """Counts from when it is made. A run is worth having without it, so it never raises."""

    def __init__(self, url: str | None, timeout_seconds: float) -> None:
        self._url = url
        self._timeout_seconds = timeout_seconds
        self._before = self._scrape()

    def read(self) -> list[Waits] | Unmeasured:
        if isinstance(self._before, Unmeasured):
            return self._before
        after = self._scrape()
        return after if isinstance(after, Unmeasured) else waits_between(self._before, after)

    def _scrape(self) -> Scrape | Unmeasured:
        if self._url is None:
            return Unmeasured("pass --metrics-url with the address that the server prints")
        try:
            return parse(_fetch(self._url, self._timeout_seconds))
        except (OSError, ValueError, http.client.HTTPException) as error:
            return Unmeasured(f"cannot read {self._url}: {error}")


def check_url(url: str) -> str:
    try:
        parts = urllib.parse.urlsplit(url)
        if parts.scheme == "http" and parts.hostname and parts.port != 0:
            return url
    except ValueError:
        pass
    raise ValueError(f"expected http://HOST:PORT/metrics, not {url!r}")


def _fetch(url: str, timeout_seconds: float) -> str:
    # Unlike urllib, http.client follows neither proxy variables nor redirects.
    parts = urllib.parse.urlsplit(url)
    connection = http.client.HTTPConnection(parts.netloc, timeout=timeout_seconds)
    try:
        connection.request("GET", parts.path or "/metrics")
        reply = connection.getresponse()
        if reply.status != http.HTTPStatus.OK:
            raise ValueError(f"HTTP status {reply.status}")
        if len(body := reply.read(_MAX_SCRAPE_BYTES + 1)) > _MAX_SCRAPE_BYTES:
            raise ValueError("the page is over 16 MiB")
        return body.decode()
    finally:
        connection.close()


def parse(page: str) -> Scrape:
    families = [each for each in text_string_to_metric_families(page) if each.name == _METRIC]
    if not families:
        raise ValueError(f"it has no {_METRIC}")
    histograms: Scrape = defaultdict(Histogram)
    for sample in families[0].samples:
        if not math.isfinite(sample.value):
            raise ValueError(f"{sample.name} is {sample.value}")
        histogram = histograms[sample.labels.get("rcu", ""), sample.labels.get("reason", "")]
        if sample.name == f"{_METRIC}_sum":
            histogram.total_seconds = sample.value
        elif sample.name == f"{_METRIC}_bucket":
            histogram.counts_by_bound[float(sample.labels.get("le", ""))] = sample.value
    return dict(histograms)


def waits_between(before: Scrape, after: Scrape) -> list[Waits] | Unmeasured:
    """One entry for each reason that was waited for."""
    found = []
    for (rcu, reason), later in sorted(after.items()):
        earlier = before.get((rcu, reason), Histogram())
        counts = {
            bound: count - earlier.counts_by_bound.get(bound, 0)
            for bound, count in later.counts_by_bound.items()
        }
        if any(count < 0 for count in counts.values()):
            return Unmeasured("the server's counts went down, as they do when it restarts")
        if count := int(counts.get(math.inf, 0)):
            mean = (later.total_seconds - earlier.total_seconds) / count
            bounds = (_bound_holding(counts, count * share) for share in (0.5, 0.99, 1))
            found.append(Waits(rcu, reason, count, mean, *bounds))
    return found


def _bound_holding(counts_by_bound: dict[float, float], waits: float) -> float | None:
    bound = min(bound for bound, count in counts_by_bound.items() if count >= waits)
    return bound if math.isfinite(bound) else None
