"""Fills a server to its memory limit, and empties it again."""

import itertools
from contextlib import contextmanager

import grpc

from gracekv.v1 import admin_pb2, admin_pb2_grpc
from support.calls import OK, TIMEOUT_S, Calls, delete, put, status_of

MIB = 1 << 20
NO_MEMORY = (grpc.StatusCode.RESOURCE_EXHAUSTED, "memory")
BATCH_OPERATIONS = 4000
FILL_MAX_BYTES = 512 * MIB

_numbers = itertools.count()


class Filler(Calls):
    def __init__(self, channel):
        super().__init__(channel)
        self.admin = admin_pb2_grpc.AdminServiceStub(channel)

    def info(self):
        return self.admin.GetInfo(admin_pb2.GetInfoRequest(), timeout=TIMEOUT_S)

    def snapshot(self):
        return self.admin.Snapshot(admin_pb2.SnapshotRequest(), timeout=TIMEOUT_S)

    def fill_memory(self, value_bytes):
        """Puts new keys until one is refused, and returns those that were stored."""
        stored, value = [], bytes(value_bytes)
        batch_size = max(1, min(BATCH_OPERATIONS, MIB // 2 // value_bytes))
        while len(stored) * value_bytes < FILL_MAX_BYTES:
            keys = [b"%09d" % next(_numbers) for _ in range(batch_size)]
            results = self.batch([put("", key, value) for key in keys])
            stored += [k for k, r in zip(keys, results, strict=True) if r.put.outcome == OK]
            if refusals := set(map(status_of, results)) - {None}:
                assert refusals == {NO_MEMORY}
                return stored
        raise AssertionError("memory never ran out")

    def delete_all(self, keys):
        for at in range(0, len(keys), BATCH_OPERATIONS):
            results = self.batch([delete("", key) for key in keys[at : at + BATCH_OPERATIONS]])
            assert all(result.delete.outcome == OK for result in results)


@contextmanager
def connected(server):
    """A Filler on a connection of its own."""
    options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
    with grpc.insecure_channel(server.address, options) as channel:
        yield Filler(channel)
