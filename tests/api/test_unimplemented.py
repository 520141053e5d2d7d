"""The parts of the contract that this server lacks say so. None is silently ignored."""

import grpc
import pytest

from gracekv.v1 import kv_pb2
from support.calls import TIMEOUT_S, put, refused

UNIMPLEMENTED = grpc.StatusCode.UNIMPLEMENTED


def test_increment(run, guarded):
    with refused(UNIMPLEMENTED):
        run(kv_pb2.Operation(increment={"keyspace": guarded, "key": b"counter", "delta": 1}))


def test_txn(kv, guarded):
    with refused(UNIMPLEMENTED):
        kv.stub.Txn(kv_pb2.TxnRequest(operations=[put(guarded, b"k")]), timeout=TIMEOUT_S)


def test_scan(kv, guarded):
    with refused(UNIMPLEMENTED):
        kv.stub.Scan(kv_pb2.ScanRequest(keyspace=guarded), timeout=TIMEOUT_S)


@pytest.mark.parametrize("field", ["ttl_ms", "expire_time_ms"])
def test_expiry(run, guarded, field):
    with refused(UNIMPLEMENTED):
        run(put(guarded, b"k", **{field: 1000}))
