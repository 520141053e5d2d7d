"""Operations on keys. Each checks its arguments when made, and can go alone or in a batch."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, TypeVar

from google.protobuf.message import Message

from gracekv._arguments import (
    Data,
    check_flag,
    check_key,
    check_keyspace,
    check_value,
    check_version,
)
from gracekv._calls import KV_SERVICE, Call, Method
from gracekv._results import Entry, Outcome, Result
from gracekv.v1 import kv_pb2

T = TypeVar("T")

_OUTCOMES = {kv_pb2.Outcome.Value(f"OUTCOME_{outcome.name}"): outcome for outcome in Outcome}


class Operation(ABC, Generic[T]):
    """A step of a batch. It takes and gives what the client's method of the same name does."""

    __slots__ = ()

    _field: ClassVar[str]  # Its name in the Operation and Result messages.
    _method: ClassVar[Method]
    _request_type: ClassVar[type[Message]]
    _writes: ClassVar[bool] = True

    @abstractmethod
    def _encode(self, request: Any, default_keyspace: str) -> None:
        """Fills a message in place: in a batch, that costs half as much as copying one in."""

    @abstractmethod
    def _decode(self, reply: Any) -> T: ...

    def _alone(self, default_keyspace: str) -> Call[T]:
        request = self._request_type()
        self._encode(request, default_keyspace)
        return Call(self._method, request, self._decode, self._writes)


class _Read(Operation[T]):
    __slots__ = ("_key", "_keyspace")
    _field = "get"
    _method = Method(f"{KV_SERVICE}/Get", kv_pb2.GetResponse)
    _request_type = kv_pb2.GetRequest
    _writes = False

    def __init__(self, key: Data, *, keyspace: str | None = None) -> None:
        self._key = check_key(key)
        self._keyspace = check_keyspace(keyspace)

    def _encode(self, request: kv_pb2.GetRequest, default_keyspace: str) -> None:
        request.keyspace = self._keyspace or default_keyspace
        request.key = self._key


class Get(_Read[bytes | None]):
    """Reads a key's value."""

    __slots__ = ()

    def _decode(self, reply: kv_pb2.GetResponse) -> bytes | None:
        return reply.value if reply.found else None


class GetEntry(_Read[Entry | None]):
    """Reads a key's value and version."""

    __slots__ = ()

    def _decode(self, reply: kv_pb2.GetResponse) -> Entry | None:
        return Entry(self._key, reply.value, reply.version) if reply.found else None


class Put(Operation[Result]):
    """Creates or replaces a key."""

    __slots__ = ("_if_version", "_key", "_keyspace", "_value")
    _field = "put"
    _method = Method(f"{KV_SERVICE}/Put", kv_pb2.PutResponse)
    _request_type = kv_pb2.PutRequest

    def __init__(
        self, key: Data, value: Data, *, keyspace: str | None = None, if_version: int | None = None
    ) -> None:
        self._key = check_key(key)
        self._value = check_value(value)
        self._keyspace = check_keyspace(keyspace)
        self._if_version = check_version(if_version)

    def _encode(self, request: kv_pb2.PutRequest, default_keyspace: str) -> None:
        request.keyspace = self._keyspace or default_keyspace
        request.key = self._key
        request.value = self._value
        if self._if_version is not None:
            request.if_version = self._if_version

    def _decode(self, reply: kv_pb2.PutResponse) -> Result:
        return Result(_OUTCOMES[reply.outcome], reply.version)


class Delete(Operation[Result]):
    """Removes a key."""

    __slots__ = ("_if_version", "_key", "_keyspace")
    _field = "delete"
    _method = Method(f"{KV_SERVICE}/Delete", kv_pb2.DeleteResponse)
    _request_type = kv_pb2.DeleteRequest

    def __init__(
        self, key: Data, *, keyspace: str | None = None, if_version: int | None = None
    ) -> None:
        self._key = check_key(key)
        self._keyspace = check_keyspace(keyspace)
        self._if_version = check_version(if_version)

    def _encode(self, request: kv_pb2.DeleteRequest, default_keyspace: str) -> None:
        request.keyspace = self._keyspace or default_keyspace
        request.key = self._key
        if self._if_version is not None:
            request.if_version = self._if_version

    def _decode(self, reply: kv_pb2.DeleteResponse) -> Result:
        return Result(_OUTCOMES[reply.outcome])


class Move(Operation[Result]):
    """Atomically moves a value to another key, another keyspace, or both."""

    __slots__ = (
        "_from_keyspace",
        "_if_version",
        "_key",
        "_new_key",
        "_overwrite",
        "_return_value",
        "_to_keyspace",
    )
    _field = "move"
    _method = Method(f"{KV_SERVICE}/MoveKey", kv_pb2.MoveKeyResponse)
    _request_type = kv_pb2.MoveKeyRequest

    def __init__(
        self,
        key: Data,
        new_key: Data | None = None,
        *,
        from_keyspace: str | None = None,
        to_keyspace: str | None = None,
        overwrite: bool = False,
        if_version: int | None = None,
        return_value: bool = False,
    ) -> None:
        self._key = check_key(key)
        self._new_key = b"" if new_key is None else check_key(new_key)
        self._from_keyspace = check_keyspace(from_keyspace)
        self._to_keyspace = check_keyspace(to_keyspace)
        self._overwrite = check_flag(overwrite, "overwrite")
        self._if_version = check_version(if_version)
        self._return_value = check_flag(return_value, "return_value")

    def _encode(self, request: kv_pb2.MoveKeyRequest, default_keyspace: str) -> None:
        request.source_keyspace = self._from_keyspace or default_keyspace
        request.source_key = self._key
        request.destination_keyspace = self._to_keyspace or ""
        request.destination_key = self._new_key
        request.overwrite = self._overwrite
        request.return_value = self._return_value
        if self._if_version is not None:
            request.if_version = self._if_version

    def _decode(self, reply: kv_pb2.MoveKeyResponse) -> Result:
        outcome = _OUTCOMES[reply.outcome]
        has_value = self._return_value and outcome is Outcome.OK
        return Result(outcome, reply.version, reply.value if has_value else None)
