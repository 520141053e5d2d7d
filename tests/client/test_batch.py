"""Batches of any size keep their order, and account for every operation when they fail."""

import pytest

import gracekv
from gracekv import Delete, Entry, Get, GetEntry, Move, Outcome, Put
from gracekv.v1 import kv_pb2

MIB = 2**20


def failure_of(kv, operations):
    with pytest.raises(gracekv.BatchError) as raised:
        kv.batch(operations)
    return raised.value


def test_each_operation_gives_what_its_method_would(kv):
    put, entry, moved, old, new, deleted, again = kv.batch(
        [Put("a", "v"), GetEntry("a"), Move("a", "b"), Get("a"), Get("b"), Delete("b"), Delete("b")]
    )
    assert entry == Entry(b"a", b"v", put.version)
    assert (old, new) == (None, b"v")
    assert [r.outcome for r in (moved, deleted, again)] == ["ok", "ok", Outcome.NOT_FOUND]


def test_an_empty_batch_needs_no_server(connect, refusing_address):
    assert connect(refusing_address).batch([]) == []


def test_a_batch_is_split_at_the_most_operations_in_a_request(connect, proxy, keyspace):
    kv = connect(proxy.address, keyspace=keyspace, timeout=60)
    steps = range(16_384)
    results = kv.batch(each for n in steps for each in (Put("k", str(n)), Get("k")))
    assert results[1::2] == [b"%d" % n for n in steps]
    assert proxy.requests == 2


@pytest.mark.parametrize(("count", "size"), [(9, MIB), (4, MIB - 20), (16_384, 250)])
def test_a_batch_is_split_at_the_most_bytes_in_a_request(kv, count, size):
    values = {str(n): bytes([n % 256]) * size for n in range(count)}
    assert all(kv.batch(Put(key, value) for key, value in values.items()))
    assert kv.batch(map(Get, values)) == list(values.values())


def test_what_did_not_fit_in_a_reply_is_run_once_and_in_order(kv):
    value = b"v" * MIB
    kv.put("0", value)
    moves = kv.batch(Move(str(n), str(n + 1), return_value=True) for n in range(10))
    assert [move.value == value for move in moves] == [True] * 10
    assert kv.get("10") == value


def test_a_refused_operation_does_not_stop_the_others(kv):
    error = failure_of(kv, [Put("a", "1"), Put("b", "2", keyspace="nowhere"), Get("a")])
    written, refused, read = error.results
    assert (written.outcome, read) == (Outcome.OK, b"1")
    assert isinstance(refused, gracekv.KeyspaceNotFoundError)
    assert str(error) == f"1 of 3 operations failed: {refused}"


def test_nothing_is_sent_if_the_batch_holds_something_else(kv):
    with pytest.raises(TypeError, match="not tuple"):
        kv.batch([Put("a", "1"), ("b", "2")])
    assert kv.get("a") is None


def test_a_lost_reply_leaves_only_its_own_writes_in_doubt(connect, proxy, keyspace):
    kv = connect(proxy.address, keyspace=keyspace, timeout=60)
    proxy.cut_at_request = 2
    puts = [Put(str(n), bytes(MIB)) for n in range(7)]
    error = failure_of(kv, [*puts[:4], Get("absent"), *puts[4:]])
    unknown, unchanged = gracekv.OutcomeUnknownError, gracekv.UnavailableError
    expected = [*[gracekv.Result] * 3, unknown, unchanged, unknown, unknown, unchanged]
    assert list(map(type, error.results)) == expected
    assert "outcome is unknown" in str(error)
    assert proxy.requests == 2
    assert kv.get("6") is None


def test_a_batch_of_reads_is_retried(connect, proxy, keyspace):
    proxy.cut_at_request = 1
    assert connect(proxy.address, keyspace=keyspace).batch([Get("a"), Get("b")]) == [None, None]
    assert proxy.requests == 2


@pytest.mark.parametrize(
    ("results", "message"),
    [([], "0 results for 1"), ([{"error": {"code": 11, "reason": "too-large"}}], "1 of 1")],
)
def test_a_server_that_makes_no_progress_ends_the_batch(connect, scripted_server, results, message):
    address = scripted_server(lambda *_: kv_pb2.BatchResponse(results=results).SerializeToString())
    assert message in str(failure_of(connect(address), [Get("k")]))
