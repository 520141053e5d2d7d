"""The Python client of gracekv.

with gracekv.Client("127.0.0.1:7411") as kv:
    kv.put("greeting", "hello")
    kv.get("greeting")  # b"hello"
"""

from importlib import import_module
from typing import TYPE_CHECKING

from gracekv._errors import (
    BatchError,
    ConflictError,
    GraceKVError,
    InvalidArgumentError,
    KeyspaceExistsError,
    KeyspaceNotFoundError,
    OutcomeUnknownError,
    RefusedError,
    UnavailableError,
)
from gracekv._results import (
    Entry,
    IncrementResult,
    Info,
    Keyspace,
    Outcome,
    Result,
    Snapshot,
    TransactionResult,
)

__all__ = [
    "AsyncClient",
    "BatchError",
    "Check",
    "Client",
    "ConflictError",
    "Delete",
    "Entry",
    "Get",
    "GetEntry",
    "GraceKVError",
    "Increment",
    "IncrementResult",
    "Info",
    "InvalidArgumentError",
    "Keyspace",
    "KeyspaceExistsError",
    "KeyspaceNotFoundError",
    "Move",
    "Operation",
    "Outcome",
    "OutcomeUnknownError",
    "Put",
    "RefusedError",
    "Result",
    "Snapshot",
    "TransactionResult",
    "UnavailableError",
]

if TYPE_CHECKING:
    from gracekv._async_client import AsyncClient
    from gracekv._client import Client
    from gracekv._operations import Check, Delete, Get, GetEntry, Increment, Move, Operation, Put
else:
    # What needs grpcio or protobuf loads on first use: they are most of the command's start-up.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = {"Client": "_client", "AsyncClient": "_async_client"}.get(name, "_operations")
        found = globals()[name] = getattr(import_module(f"gracekv.{module}"), name)
        return found

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
