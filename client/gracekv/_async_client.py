"""The asyncio client. It mirrors Client, method for method."""

import asyncio
from collections.abc import Awaitable, Iterable
from functools import cached_property
from typing import Any, Self, TypeVar, overload

import grpc

from gracekv import _calls
from gracekv._arguments import Data
from gracekv._base_client import BaseClient
from gracekv._batch import Batch
from gracekv._channel import open_async_channel
from gracekv._coalescer import Coalescer, Link
from gracekv._errors import GraceKVError
from gracekv._failures import unanswered
from gracekv._operations import Delete, Get, GetEntry, Move, Operation, Put
from gracekv._results import Entry, Info, Keyspace, Result

T = TypeVar("T")

_CONNECTING = (grpc.ChannelConnectivity.IDLE, grpc.ChannelConnectivity.CONNECTING)


class AsyncClient(BaseClient[grpc.aio.Channel]):
    """A connection to a gracekv server, for the tasks of the event loop that first uses it.

    Keys and values go in as bytes, or as str for their UTF-8, and come back as bytes. Calls on
    keys that are made in the same turn of the loop share a request, and run in that order.
    """

    async def get(
        self, key: Data, *, keyspace: str | None = None, timeout: float | None = None
    ) -> bytes | None:
        """The key's value, or None if it is absent."""
        return await self._run(Get(key, keyspace=keyspace), timeout)

    async def get_entry(
        self, key: Data, *, keyspace: str | None = None, timeout: float | None = None
    ) -> Entry | None:
        """The key's value and version, or None if it is absent."""
        return await self._run(GetEntry(key, keyspace=keyspace), timeout)

    async def put(
        self,
        key: Data,
        value: Data,
        *,
        keyspace: str | None = None,
        if_version: int | None = None,
        timeout: float | None = None,
    ) -> Result:
        """Creates or replaces a key, unless it lacks `if_version`, where 0 means absent."""
        return await self._run(Put(key, value, keyspace=keyspace, if_version=if_version), timeout)

    async def delete(
        self,
        key: Data,
        *,
        keyspace: str | None = None,
        if_version: int | None = None,
        timeout: float | None = None,
    ) -> Result:
        """Removes a key. The result is false if it is absent or lacks `if_version`."""
        return await self._run(Delete(key, keyspace=keyspace, if_version=if_version), timeout)

    async def move(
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
        return await self._run(move, timeout)

    @overload
    async def batch(
        self, operations: Iterable[Operation[T]], *, timeout: float | None = None
    ) -> list[T]: ...

    @overload
    async def batch(
        self, operations: Iterable[Operation[Any]], *, timeout: float | None = None
    ) -> list[Any]: ...

    async def batch(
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
                batch.accept(await self._send(call, timeout))
        except GraceKVError as error:
            batch.abandon(error)
        return batch.results()

    async def create_keyspace(
        self, name: str, *, index: str | None = None, timeout: float | None = None
    ) -> Keyspace:
        """Creates a keyspace with this index, or with the server's default one."""
        return await self._send(_calls.create_keyspace(name, index), timeout)

    async def drop_keyspace(self, name: str, *, timeout: float | None = None) -> None:
        """Removes a keyspace and all its keys."""
        return await self._send(_calls.drop_keyspace(name), timeout)

    async def list_keyspaces(self, *, timeout: float | None = None) -> list[Keyspace]:
        """Every keyspace, by name."""
        return await self._send(_calls.list_keyspaces(), timeout)

    async def info(self, *, timeout: float | None = None) -> Info:
        """The server's settings and state."""
        return await self._send(_calls.info(), timeout)

    async def health(self, *, timeout: float | None = None) -> bool:
        """Whether the server says that it is serving. Raises if it does not answer."""
        return await self._send(_calls.health(), timeout)

    async def close(self) -> None:
        """Disconnects. Calls that are still in flight fail."""
        channel = self._detach()
        await self._coalescer.close()
        if channel:
            await channel.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def _open_channel(self) -> grpc.aio.Channel:
        return open_async_channel(self._address)

    @cached_property
    def _coalescer(self) -> Coalescer:
        return Coalescer(
            Link(self._address, self._keyspace, self._retry_reads, self._connect, self._sender)
        )

    async def _connect(self) -> None:
        """Returns once a request would be sent, or fail, at once."""
        channel = self._ensure_channel()
        while (state := channel.get_state(try_to_connect=True)) in _CONNECTING:
            await channel.wait_for_state_change(state)

    def _run(self, operation: Operation[T], timeout: float | None) -> Awaitable[T]:
        return self._coalescer.run(operation, self._timeout(timeout))

    async def _send(self, call: _calls.Call[T], timeout: float | None) -> T:
        attempts = self._attempts(call, timeout)
        request = call.request.SerializeToString()
        while True:
            try:
                reply = await self._sender(call.method)(request, timeout=attempts.remaining_s())
            except grpc.RpcError as error:
                await asyncio.sleep(attempts.pause_or_raise(error))
            except asyncio.CancelledError:
                # Closing a channel cancels its calls, which must not pass for a cancelled task.
                task = asyncio.current_task()
                if task is None or task.cancelling():
                    raise
                raise unanswered(self._address, "client closed", writes=call.writes) from None
            else:
                return call.decode(reply)
