"""MoveKey, within a keyspace of each index and between every pair of indexes."""

import itertools

import pytest

from gracekv.v1 import kv_pb2
from support.calls import (
    ALREADY_EXISTS,
    MAX_KEY_BYTES,
    MAX_VALUE_BYTES,
    NOT_FOUND,
    OK,
    VERSION_MISMATCH,
    delete,
    move,
)
from support.catalogue import INDEXES

ROUTES = [(index,) for index in INDEXES] + list(itertools.product(INDEXES, repeat=2))

either_way = pytest.mark.parametrize("overwrite", [False, True], ids=["keep", "overwrite"])


@pytest.fixture(params=ROUTES, ids=" to ".join)
def route(request, new_keyspace):
    """A source and a destination, each a keyspace and a key."""
    names = [new_keyspace(index) for index in request.param]
    return (names[0], b"k"), (names[-1], b"k" if len(names) == 2 else b"renamed")


@either_way
def test_the_value_moves(kv, run, route, overwrite):
    source, destination = route
    kv.store(*source, b"v")
    reply = run(move(*source, *destination, overwrite=overwrite))
    assert (reply.outcome, reply.value) == (OK, b"")
    assert reply.version != 0
    assert kv.entry(*source) is None
    assert kv.entry(*destination) == (b"v", reply.version)


def test_overwrite_replaces_the_destination(kv, run, route, list_keyspaces):
    source, destination = route
    kv.store(*source, b"1")
    _, replaced = kv.store(*destination, b"2")
    reply = run(move(*source, *destination, overwrite=True, return_value=True))
    assert (reply.outcome, reply.value) == (OK, b"1")
    assert reply.version > replaced
    assert kv.entry(*source) is None
    assert kv.entry(*destination) == (b"1", reply.version)
    keyspaces = list_keyspaces()
    assert keyspaces[destination[0]].key_count == 1
    assert keyspaces[source[0]].key_count == (source[0] == destination[0])


def test_outcomes_take_precedence_in_order_and_change_nothing(kv, run, route):
    source, destination = route

    def attempt(**fields):
        reply = run(move(*source, *destination, return_value=True, **fields))
        assert (reply.version, reply.value) == (0, b"")
        return reply.outcome

    occupant = kv.store(*destination, b"2")
    assert attempt() == attempt(if_version=7) == attempt(overwrite=True) == NOT_FOUND

    _, version = original = kv.store(*source, b"1")
    assert attempt(if_version=version + 1) == VERSION_MISMATCH
    assert attempt(if_version=version + 1, overwrite=True) == VERSION_MISMATCH
    assert attempt() == attempt(if_version=version) == ALREADY_EXISTS
    assert (kv.entry(*source), kv.entry(*destination)) == (original, occupant)

    run(delete(*destination))
    assert run(move(*source, *destination, if_version=version)).outcome == OK


def test_a_key_never_gets_a_version_back(kv, route):
    source, destination = route
    at_source, at_destination = [kv.store(*source, b"v")[1]], []
    for _ in range(3):
        at_destination.append(kv.alone(move(*source, *destination)).version)
        at_source.append(kv.alone(move(*destination, *source)).version)
    assert at_source == sorted(set(at_source))
    assert at_destination == sorted(set(at_destination))


@either_way
@pytest.mark.parametrize("spelled_out", [False, True], ids=["implied", "spelled out"])
def test_a_move_onto_itself(kv, run, keyspace, overwrite, spelled_out):
    def attempt(**fields):
        destination = (keyspace, b"k") if spelled_out else ()
        return run(move(keyspace, b"k", *destination, overwrite=overwrite, **fields))

    assert attempt().outcome == NOT_FOUND
    _, version = entry = kv.store(keyspace, b"k", b"v")
    assert attempt(if_version=version + 1).outcome == VERSION_MISMATCH
    assert attempt() == kv_pb2.MoveKeyResponse(outcome=OK, version=version)
    assert attempt(return_value=True).value == b"v"
    assert kv.entry(keyspace, b"k") == entry


def test_default_is_one_keyspace_under_both_names(kv, run, new_keyspace):
    key = new_keyspace().encode()  # No other test has this name.
    entry = kv.store("", key, b"v")
    assert run(move("", key, "default")).outcome == OK
    assert kv.entry("", key) == entry
    run(delete("", key))


def test_an_empty_part_of_the_destination_is_the_sources(kv, run, new_keyspace):
    first, second = new_keyspace(), new_keyspace()
    kv.store(first, b"a", b"v")
    renamed = run(move(first, b"a", to_key=b"b"))
    assert kv.entry(first, b"b") == (b"v", renamed.version)
    moved = run(move(first, b"b", to_keyspace=second))
    assert kv.entry(second, b"b") == (b"v", moved.version)


def test_the_largest_value_moves_to_the_longest_key(kv, run, keyspace):
    key, value = b"k" * MAX_KEY_BYTES, bytes(range(256)) * (MAX_VALUE_BYTES // 256)
    kv.store(keyspace, b"k", value)
    reply = run(move(keyspace, b"k", to_key=key, return_value=True))
    assert reply.value == value
    assert kv.entry(keyspace, key) == (value, reply.version)
