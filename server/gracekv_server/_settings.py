"""What the server is told at start, and the rules for the names in it."""

import re
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

from gracekv_engine import INDEXES, KEYSPACE_NAME_MAX_BYTES

if TYPE_CHECKING:
    from gracekv_server._access import Access

VERSION = version("gracekv")
DEFAULT_KEYSPACE = "default"

_KEYSPACE_NAME = re.compile(rf"[A-Za-z0-9._-]{{1,{KEYSPACE_NAME_MAX_BYTES}}}")
_ADDRESS = re.compile(r"(?:\[(?P<ipv6>[0-9A-Za-z:.%]+)\]|(?P<host>[\w.-]+)):(?P<port>[0-9]{1,5})")
_QUOTED_MAX_CHARACTERS = 80


class StartupError(Exception):
    """The server cannot start. The message is one line for the operator."""


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        found = _ADDRESS.fullmatch(text)
        if found is None or int(found["port"]) > 65535:
            raise ValueError(f"{quoted(text)} is not HOST:PORT, as in 127.0.0.1:7411 or [::1]:7411")
        return cls(found["ipv6"] or found["host"], int(found["port"]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class Settings:
    listen: Address
    metrics_listen: Address
    access: "Access"
    index: str
    rcu: str
    workers: int
    max_memory: int
    """In bytes; 0 for no limit."""
    fast_path: bool
    data_dir: Path | None
    """None to keep nothing on disk."""
    fsync: str
    keyspaces: dict[str, str | None]
    """Those to create at start, the default one included, with the index if one was named."""


def quoted(text: str) -> str:
    """A user's text for a message: escaped, and short enough for a gRPC trailer."""
    shown = text[:_QUOTED_MAX_CHARACTERS]
    return repr(shown if shown == text else f"{shown}...")


def is_keyspace_name(name: str) -> bool:
    return _KEYSPACE_NAME.fullmatch(name) is not None


def check_keyspace(name: str, index: str) -> None:
    if not is_keyspace_name(name):
        raise ValueError(
            f"{quoted(name)} is not a keyspace name: use 1 to {KEYSPACE_NAME_MAX_BYTES}"
            " of A-Z, a-z, 0-9, '.', '_' and '-'"
        )
    if index not in INDEXES:
        raise ValueError(f"{quoted(index)} is not an index: choose from {', '.join(INDEXES)}")
