"""Increment: decimal text, bounds and overflow."""

import pytest

from gracekv.v1.kv_pb2 import IncrementResponse
from support.calls import NOT_AN_INTEGER, OK, OUT_OF_BOUNDS, get, increment

LEAST, MOST = -(2**63), 2**63 - 1


@pytest.fixture
def place(new_keyspace):
    return new_keyspace(), b"counter"


def test_a_counter_starts_at_zero_and_is_stored_as_text(kv, run, keyspace):
    versions = []
    for delta, total in [(0, 0), (5, 5), (-47, -42), (42, 0), (LEAST, LEAST), (MOST, -1)]:
        reply = run(increment(keyspace, b"k", delta))
        assert (reply.outcome, reply.value) == (OK, total)
        assert kv.entry(keyspace, b"k") == (b"%d" % total, reply.version)
        versions.append(reply.version)
    assert versions == sorted(set(versions))


def test_text_that_a_put_stored_counts(kv, run, place):
    for text in [b"007", b"-0", b"-12", b"%d" % MOST, b"%d" % LEAST]:
        kv.store(*place, text)
        assert run(increment(*place, 0)).value == int(text)


def test_other_text_is_left_alone(kv, run, place):
    almost = [b"", b"-", b"--1", b"+1", b" 1", b"1\n", b"1\0", b"1.0", b"1e3", b"0x1", b"/", b":"]
    for text in [
        *almost,
        "\N{FULLWIDTH DIGIT ONE}".encode(),
        b"%d" % (MOST + 1),
        b"%d" % (LEAST - 1),
    ]:
        entry = kv.store(*place, text)
        assert run(increment(*place)) == IncrementResponse(outcome=NOT_AN_INTEGER), text
        assert kv.entry(*place) == entry


@pytest.mark.parametrize(
    ("count", "step", "bounds"),
    [
        (9, 1, {"maximum": 10}),
        (-1, 1, {"maximum": 0}),
        (1, -1, {"minimum": 0}),
        (50, -47, {"minimum": 3, "maximum": 3}),
        (MOST - 1, 1, {}),
        (LEAST + 1, -1, {}),
    ],
)
def test_a_bound_can_be_reached_but_not_passed(kv, run, place, count, step, bounds):
    kv.store(*place, b"%d" % count)
    reached = run(increment(*place, step, **bounds))
    assert (reached.outcome, reached.value) == (OK, count + step)
    current = {"value": reached.value, "version": reached.version}
    assert run(increment(*place, step, **bounds)) == IncrementResponse(
        outcome=OUT_OF_BOUNDS, **current
    )
    assert kv.entry(*place) == (b"%d" % reached.value, reached.version)


def test_a_sum_out_of_bounds_creates_nothing(kv, run, place):
    for bounds in [{"minimum": 2}, {"maximum": 0}, {"minimum": 1, "maximum": -1}]:
        assert run(increment(*place, **bounds)) == IncrementResponse(outcome=OUT_OF_BOUNDS)
    assert kv.entry(*place) is None


@pytest.mark.parametrize("ttl_ms", [0, 3_600_000])
def test_only_the_call_that_creates_a_counter_sets_its_lifetime(run, place, ttl_ms):
    run(increment(*place, ttl_ms=ttl_ms))
    expire_time_ms = run(get(*place)).expire_time_ms
    assert bool(expire_time_ms) == bool(ttl_ms)
    for later_ttl_ms in (0, 1):
        run(increment(*place, ttl_ms=later_ttl_ms))
        assert run(get(*place)).expire_time_ms == expire_time_ms
