"""What the clients return."""

from dataclasses import dataclass
from enum import StrEnum


class Outcome(StrEnum):
    """What became of a write. Anything but OK changed nothing."""

    OK = "ok"
    NOT_FOUND = "not_found"
    ALREADY_EXISTS = "already_exists"
    VERSION_MISMATCH = "version_mismatch"


@dataclass(frozen=True, slots=True)
class Result:
    """The answer to a write. It is true if the write was applied."""

    outcome: Outcome
    version: int = 0
    """The version that was written. After a failed put, the key's current one; otherwise 0."""
    value: bytes | None = None
    """The value that was moved, if `return_value` asked for it."""

    def __bool__(self) -> bool:
        return self.outcome is Outcome.OK


@dataclass(frozen=True, slots=True)
class Entry:
    """A key with its value, and the version to pass as `if_version`."""

    key: bytes
    value: bytes
    version: int


@dataclass(frozen=True, slots=True)
class Keyspace:
    """A named set of keys with an index of its own."""

    name: str
    index: str
    ordered: bool
    key_count: int


@dataclass(frozen=True, slots=True)
class Info:
    """A server's settings and state."""

    version: str
    rcu: str
    workers: int
    fast_path: bool
    memory_bytes: int
    max_memory_bytes: int | None
    """None if there is no limit."""
    fsync: str | None
    """None for an in-memory server."""
    uptime_ms: int
