"""Get, Put, Delete and Check: outcomes, conditions and versions."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from gracekv.v1 import kv_pb2
from support.calls import (
    ALREADY_EXISTS,
    MAX_BATCH_OPERATIONS,
    MAX_KEY_BYTES,
    MAX_VALUE_BYTES,
    NOT_FOUND,
    OK,
    VERSION_MISMATCH,
    check,
    delete,
    get,
    move,
    put,
)


def test_a_missing_key_is_an_empty_reply(run, keyspace):
    assert run(get(keyspace, b"k")) == kv_pb2.GetResponse()


@pytest.mark.parametrize(
    ("key", "value"),
    [
        pytest.param(b"k", b"", id="empty value"),
        pytest.param(b"\0", b"\0", id="NUL"),
        pytest.param(bytes(range(256)), bytes(range(256)), id="every byte"),
        pytest.param(b"k" * MAX_KEY_BYTES, b"v" * MAX_VALUE_BYTES, id="largest"),
    ],
)
def test_get_returns_what_was_put(run, keyspace, key, value):
    written = run(put(keyspace, key, value))
    assert written.outcome == OK
    assert written.version != 0
    expected = kv_pb2.GetResponse(found=True, value=value, version=written.version)
    assert run(get(keyspace, key)) == expected


def test_similar_keys_stay_apart(kv, keyspace):
    stem = b"k" * (MAX_KEY_BYTES - 1)
    keys = [b"a", b"A", b"a\0", b"a\0\0", b"a\0b", b"a\xff", stem, stem + b"a", stem + b"b"]
    entries = [kv.store(keyspace, key, b"%d" % number) for number, key in enumerate(keys)]
    assert [kv.entry(keyspace, key) for key in keys] == entries


def test_keyspaces_stay_apart(kv, keyspace, guarded):
    assert kv.entry(keyspace, b"k") is None
    kv.store(keyspace, b"k", b"other")
    assert kv.alone(delete(keyspace, b"k")).outcome == OK


def test_an_empty_keyspace_name_means_default(kv, run, new_keyspace):
    key = new_keyspace().encode()  # No other test has this name.
    written = run(put("", key, b"v"))
    assert kv.entry("default", key) == (b"v", written.version)
    assert run(get("", key)).found
    assert run(check("", key, written.version)).outcome == OK
    assert run(move("", key, "default", key + b"'")).outcome == OK
    assert run(delete("", key + b"'")).outcome == OK
    assert kv.entry("default", key) is None


def test_versions_rise_across_overwrites_deletes_and_moves(run, keyspace):
    versions = []
    for removal in [delete(keyspace, b"k"), move(keyspace, b"k", to_key=b"away")]:
        versions += [run(put(keyspace, b"k", b"same")).version for _ in range(3)]
        assert run(removal).outcome == OK
    versions.append(run(move(keyspace, b"away", to_key=b"k")).version)
    assert versions == sorted(set(versions))


def test_put_if_absent(kv, run, keyspace):
    first = run(put(keyspace, b"k", b"first", if_version=0))
    second = run(put(keyspace, b"k", b"second", if_version=0))
    assert (first.outcome, second.outcome) == (OK, ALREADY_EXISTS)
    assert second.version == first.version
    assert kv.entry(keyspace, b"k") == (b"first", first.version)


def test_put_if_version(kv, run, keyspace):
    _, old = kv.store(keyspace, b"k", b"old")
    written = run(put(keyspace, b"k", b"new", if_version=old))
    assert written.outcome == OK
    assert written.version > old
    for wrong in (old, written.version + 1, written.version ^ (1 << 32), 2**64 - 1):
        reply = run(put(keyspace, b"k", b"lost", if_version=wrong))
        assert (reply.outcome, reply.version) == (VERSION_MISMATCH, written.version)
    assert kv.entry(keyspace, b"k") == (b"new", written.version)


def test_put_if_version_does_not_create(kv, run, keyspace):
    reply = run(put(keyspace, b"k", if_version=7))
    assert (reply.outcome, reply.version) == (VERSION_MISMATCH, 0)
    assert kv.entry(keyspace, b"k") is None


def test_delete(kv, run, keyspace):
    kv.store(keyspace, b"k", b"v")
    assert run(delete(keyspace, b"k")).outcome == OK
    assert kv.entry(keyspace, b"k") is None
    assert run(delete(keyspace, b"k")).outcome == NOT_FOUND


def test_delete_if_version(kv, run, keyspace):
    _, version = entry = kv.store(keyspace, b"k", b"v")
    assert run(delete(keyspace, b"k", if_version=version + 1)).outcome == VERSION_MISMATCH
    assert kv.entry(keyspace, b"k") == entry
    assert run(delete(keyspace, b"k", if_version=version)).outcome == OK
    assert run(delete(keyspace, b"k", if_version=version)).outcome == NOT_FOUND


def test_check(kv, keyspace):
    _, version = entry = kv.store(keyspace, b"k", b"v")
    assert kv.batched(check(keyspace, b"k", version)).outcome == OK
    assert kv.batched(check(keyspace, b"k", version + 1)).outcome == VERSION_MISMATCH
    assert kv.batched(check(keyspace, b"k", 0)).outcome == ALREADY_EXISTS
    assert kv.batched(check(keyspace, b"absent", 0)).outcome == OK
    assert kv.batched(check(keyspace, b"absent", version)).outcome == VERSION_MISMATCH
    assert kv.entry(keyspace, b"k") == entry


def test_one_of_the_writers_that_race_for_a_key_wins(kv, keyspace):
    keys = [b"%d" % number for number in range(MAX_BATCH_OPERATIONS)]
    claims = [put(keyspace, key, if_version=0) for key in keys]
    # Encoded beforehand, so that the calls leave together. Losing is quicker than winning, so
    # whoever starts late catches up.
    request = kv_pb2.BatchRequest(operations=claims).SerializeToString()
    with ThreadPoolExecutor(4) as pool:
        replies = list(pool.map(lambda _: kv.raw("Batch", request), range(4)))
    for attempts in zip(
        *(kv_pb2.BatchResponse.FromString(r).results for r in replies), strict=True
    ):
        assert sorted(result.put.outcome for result in attempts) == [OK] + [ALREADY_EXISTS] * 3
        assert len({result.put.version for result in attempts}) == 1
