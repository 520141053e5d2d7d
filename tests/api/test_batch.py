"""Batch: order, errors that stay with their operation, and the limits on both messages."""

import pytest

from gracekv.v1 import kv_pb2
from support.calls import (
    ALREADY_EXISTS,
    INVALID,
    MAX_BATCH_OPERATIONS,
    MAX_MESSAGE_BYTES,
    MAX_VALUE_BYTES,
    NO_KEYSPACE,
    NOT_FOUND,
    OK,
    TOO_LARGE,
    check,
    delete,
    get,
    move,
    put,
    refused,
    status_of,
)


def count_run(results):
    """How many operations ran before the reply was full. All the others must say that it was."""
    assert kv_pb2.BatchResponse(results=results).ByteSize() <= MAX_MESSAGE_BYTES
    statuses = [status_of(result) for result in results]
    count = statuses.index(TOO_LARGE) if TOO_LARGE in statuses else len(statuses)
    assert set(statuses[count:]) <= {TOO_LARGE}
    return count


def test_an_empty_batch(kv):
    assert kv.batch([]) == []


def test_each_operation_sees_those_before_it(kv, keyspace):
    results = kv.batch(
        [
            get(keyspace, b"a"),
            put(keyspace, b"a", b"1"),
            check(keyspace, b"a", 0),
            get(keyspace, b"a"),
            move(keyspace, b"a", to_key=b"b"),
            delete(keyspace, b"a"),
            get(keyspace, b"b"),
            delete(keyspace, b"b"),
            get(keyspace, b"b"),
        ]
    )
    written, moved = results[1].put.version, results[4].move.version
    assert results == [
        kv_pb2.Result(get={}),
        kv_pb2.Result(put={"outcome": OK, "version": written}),
        kv_pb2.Result(check={"outcome": ALREADY_EXISTS}),
        kv_pb2.Result(get={"found": True, "value": b"1", "version": written}),
        kv_pb2.Result(move={"outcome": OK, "version": moved}),
        kv_pb2.Result(delete={"outcome": NOT_FOUND}),
        kv_pb2.Result(get={"found": True, "value": b"1", "version": moved}),
        kv_pb2.Result(delete={"outcome": OK}),
        kv_pb2.Result(get={}),
    ]


def test_a_failure_stops_no_other_operation(kv, keyspace):
    results = kv.batch(
        [
            put(keyspace, b"before", b"1"),
            put("no-such-keyspace", b"k"),
            put(keyspace, b""),
            kv_pb2.Operation(),
            check(keyspace, b"before", 0),
            put(keyspace, b"after", b"2"),
        ]
    )
    assert list(map(status_of, results)) == [None, NO_KEYSPACE, INVALID, INVALID, None, None]
    assert kv.entry(keyspace, b"before") == (b"1", results[0].put.version)
    assert kv.entry(keyspace, b"after") == (b"2", results[-1].put.version)


def test_the_longest_batch_runs_in_order(kv, keyspace):
    values = [b"%d" % number for number in range(MAX_BATCH_OPERATIONS // 2)]
    pairs = [(put(keyspace, value[-2:], value), get(keyspace, value[-2:])) for value in values]
    results = kv.batch(operation for pair in pairs for operation in pair)
    assert [result.get.value for result in results[1::2]] == values


def test_a_longer_batch_runs_nothing(kv, guarded):
    with refused(*INVALID):
        kv.batch([put(guarded, b"k")] * (MAX_BATCH_OPERATIONS + 1))


def test_operations_past_a_full_reply_are_not_run(kv, new_keyspace, guarded):
    keyspace = new_keyspace()
    value, _ = kv.store(keyspace, b"large", b"v" * MAX_VALUE_BYTES)
    writes = [put(guarded, b"k"), move(guarded, b"k", to_key=b"away"), delete(guarded, b"k")]
    results = kv.batch([get(keyspace, b"large")] * 4 + writes)
    count = count_run(results)
    assert 0 < count < 4
    assert all(result.get.value == value for result in results[:count])


def test_a_move_whose_value_does_not_fit_stays_until_it_is_sent_again(kv, keyspace):
    values = {key: key * MAX_VALUE_BYTES for key in (b"a", b"b", b"c", b"d", b"e")}
    for key, value in values.items():
        kv.store(keyspace, key, value)
    pending = list(values)
    while pending:
        results = kv.batch(move(keyspace, k, to_key=k + b"'", return_value=True) for k in pending)
        count = count_run(results)
        assert count > 0
        for key, result in zip(pending[:count], results, strict=False):
            assert result.move.value == values[key]
        pending = pending[count:]
        assert [key for key in values if kv.entry(keyspace, key)] == pending


@pytest.mark.parametrize("value_bytes", [235, 240, 256, 4096, 65_536, MAX_VALUE_BYTES])
def test_the_errors_of_a_full_reply_fit_in_it_too(kv, new_keyspace, value_bytes):
    keyspace = new_keyspace()
    value, _ = kv.store(keyspace, b"k", b"v" * value_bytes)
    results = kv.batch([get(keyspace, b"k")] * MAX_BATCH_OPERATIONS)
    count = count_run(results)
    assert count > 0
    assert all(result.get.value == value for result in results[:count])


def test_a_reply_of_long_errors_fits(kv):
    results = kv.batch([get("n" * 64, b"k")] * MAX_BATCH_OPERATIONS)
    assert {status_of(result) for result in results[: count_run(results)]} == {NO_KEYSPACE}
