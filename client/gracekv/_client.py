"""The blocking client. AsyncClient mirrors it, method for method."""

import time
from collections.abc import Iterable
from typing import Any, Self, TypeVar, overload

import grpc

from gracekv import _calls
from gracekv._arguments import Data
from gracekv._base_client import BaseClient
from gracekv._batch import Batch
from gracekv._channel import open_channel
from gracekv._errors import GraceKVError
from gracekv._operations import Delete, Get, GetEntry, Move, Operation, Put
from gracekv._results import Entry, Info, Keyspace, Result

T = TypeVar("T")


class Client(BaseClient[grpc.Channel]):
    """A connection to a gracekv server. Threads may share it.

    Keys and values go in as bytes, or as str for their UTF-8, and come back as bytes.
    """

    def get(
        self, key: Data, *, keyspace: str | None = None, timeout: float | None = None
    ) -> bytes | None:
        """The key's value, or None if it is absent."""
        return self._run(Get(key, keyspace=keyspace), timeout)

    def get_entry(
        self, key: Data, *, keyspace: str | None = None, timeout: float | None = None
    ) -> Entry | None:
        """The key's value and version, or None if it is absent."""
        return self._run(GetEntry(key, keyspace=keyspace), timeout)

    def put(
        self,
        key: Data,
        value: Data,
        *,
        keyspace: str | None = None,
        if_version: int | None = None,
        timeout: float | None = None,
    ) -> Result:
        """Creates or replaces a key, unless it lacks `if_version`, where 0 means absent."""
        return self._run(Put(key, value, keyspace=keyspace, if_version=if_version), timeout)

    def delete(
        self,
        key: Data,
        *,
        keyspace: str | None = None,
        if_version: int | None = None,
        timeout: float | None = None,
    ) -> Result:
        """Removes a key. The result is false if it is absent or lacks `if_version`."""
        return self._run(Delete(key, keyspace=keyspace, if_version=if_version), timeout)

    def move(
        self,
        key: Data,
        new_key: Data | None = None,
        *,
        from_keyspace: str | None = None,
        to_keyspace: str | None = None,
        overwrite: bool = False,
        if_version: int | None = None,
        return_value: bool = False,
        timeout: float | None = None,
    ) -> Result:
        """Atomically moves a value. The key or the keyspace that is not given stays the same.

        The result is false if the source is absent or lacks `if_version`, or if the destination
        exists and `overwrite` is off.
        """
        move = Move(
            key,
            new_key,
            from_keyspace=from_keyspace,
            to_keyspace=to_keyspace,
            overwrite=overwrite,
            if_version=if_version,
            return_value=return_value,
        )
        return self._run(move, timeout)

    @overload
    def batch(
        self, operations: Iterable[Operation[T]], *, timeout: float | None = None
    ) -> list[T]: ...

    @overload
    def batch(
        self, operations: Iterable[Operation[Any]], *, timeout: float | None = None
    ) -> list[Any]: ...

    def batch(
        self, operations: Iterable[Operation[Any]], *, timeout: float | None = None
    ) -> list[Any]:
        """Runs operations in order, and returns their results. Each is atomic; the batch is not.

        It takes as many requests as the limits need, and `timeout` applies to each. If any
        operation fails, it raises BatchError, which holds all the results.
        """
        batch = Batch(operations, self._address, self._keyspace)
        timeout = self._timeout(timeout)
        try:
            for call in batch.calls():
                batch.accept(self._send(call, timeout))
        except GraceKVError as error:
            batch.abandon(error)
        return batch.results()

    def create_keyspace(
        self, name: str, *, index: str | None = None, timeout: float | None = None
    ) -> Keyspace:
        """Creates a keyspace with this index, or with the server's default one."""
        return self._send(_calls.create_keyspace(name, index), timeout)

    def drop_keyspace(self, name: str, *, timeout: float | None = None) -> None:
        """Removes a keyspace and all its keys."""
        return self._send(_calls.drop_keyspace(name), timeout)

    def list_keyspaces(self, *, timeout: float | None = None) -> list[Keyspace]:
        """Every keyspace, by name."""
        return self._send(_calls.list_keyspaces(), timeout)

    def info(self, *, timeout: float | None = None) -> Info:
        """The server's settings and state."""
        return self._send(_calls.info(), timeout)

    def health(self, *, timeout: float | None = None) -> bool:
        """Whether the server says that it is serving. Raises if it does not answer."""
        return self._send(_calls.health(), timeout)

    def close(self) -> None:
        """Disconnects. Calls that are still in flight fail."""
        if channel := self._detach():
            channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open_channel(self) -> grpc.Channel:
        return open_channel(self._address)

    def _run(self, operation: Operation[T], timeout: float | None) -> T:
        return self._send(operation._alone(self._keyspace), timeout)

    def _send(self, call: _calls.Call[T], timeout: float | None) -> T:
        attempts = self._attempts(call, timeout)
        request = call.request.SerializeToString()
        while True:
            try:
                reply = self._sender(call.method)(request, timeout=attempts.remaining_s())
            except grpc.RpcError as error:
                time.sleep(attempts.pause_or_raise(error))
            else:
                return call.decode(reply)
