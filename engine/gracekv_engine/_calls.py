"""Carries KVService calls from an event loop to the engine's workers and back, as bytes."""

import asyncio
import itertools
from contextlib import ExitStack
from typing import NamedTuple, Self

from gracekv_engine._engine import Engine, EngineClosedError
from gracekv_engine._names import METHODS, text_of
from gracekv_engine._native import ffi, lib

_METHOD_NUMBERS = {name: number for number, name in enumerate(METHODS)}


class Reply(NamedTuple):
    code: int
    """A gRPC status code."""
    reason: str
    """For the gracekv-reason trailer; empty for none."""
    body: bytes
    """The response message if the code is 0, and otherwise the status's text."""


class CallQueue:
    """A context manager for one event loop. An engine has at most one, and outlives it."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._call_ids = itertools.count()
        self._pending: dict[int, tuple[asyncio.Future[Reply], int]] = {}
        self.pending_bytes = 0

    def __enter__(self) -> Self:
        self._loop = asyncio.get_running_loop()
        with ExitStack() as stack:
            self._handle = stack.enter_context(self._engine.borrow())
            reply_fd = lib.gk_reply_fd(self._handle)
            self._loop.add_reader(reply_fd, self._deliver_replies)
            stack.callback(self._loop.remove_reader, reply_fd)
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._handle = None
        self._cleanup.close()
        for future, _size in self._pending.values():
            future.cancel()

    @property
    def pending_calls(self) -> int:
        """Those that the workers still hold, whether or not anybody still waits for them."""
        return len(self._pending)

    def submit(self, method: str, request: bytes) -> asyncio.Future[Reply]:
        """Cancelling the future is safe, but does not stop the call."""
        if self._handle is None:
            raise EngineClosedError
        call_id = next(self._call_ids)
        if not lib.gk_submit(self._handle, call_id, _METHOD_NUMBERS[method], request, len(request)):
            raise MemoryError
        future: asyncio.Future[Reply] = self._loop.create_future()
        self._pending[call_id] = future, len(request)
        self.pending_bytes += len(request)
        return future

    def _deliver_replies(self) -> None:
        while reply := lib.gk_take_reply(self._handle):
            future, request_size = self._pending.pop(reply.call_id)
            self.pending_bytes -= request_size
            if not future.cancelled():
                body = ffi.buffer(reply.data, reply.size)[:]
                future.set_result(Reply(reply.code, text_of(reply.reason), body))
