"""The linearizability checker tells good histories from bad ones."""

import pytest

from support.calls import ABORTED, ALREADY_EXISTS, NOT_FOUND, OK, VERSION_MISMATCH
from support.linearizability import Answer, Event, Request, Txn, TxnAnswer, assert_linearizable

A, B = 0, 1


def put(place, value, version, outcome=OK, **fields):
    return Request("put", place, value=value, **fields), Answer(outcome, version)


def get(place, value=0, version=0):
    return Request("get", place), Answer(OK if value else NOT_FOUND, version, value)


def delete(place):
    return Request("delete", place), Answer(OK)


def move(source, destination, value, version, **fields):
    return Request("move", source, destination, **fields), Answer(OK, version, value)


def increment(place, total, version):
    return Request("increment", place, value=1), Answer(OK, version, total)


def txn(*steps, committed=True):
    requests, answers = zip(*steps, strict=True)
    return Txn(requests), TxnAnswer(committed, answers)


def history(*in_turn, during=()):
    """A=7 at version 1; then `in_turn` one after another, while all of `during` are in progress."""
    steps = [put(A, 7, 1), *in_turn]
    return [
        *(Event(0, 3 * at, 3 * at + 1, *step) for at, step in enumerate(steps)),
        *(Event(1 + at, 2, 3 * len(steps), *step) for at, step in enumerate(during)),
    ]


MOVE = [move(A, B, 7, 5)]
OVERWRITE = [move(A, B, 7, 5, overwrite=True)]
BOTH = [txn(put(A, 8, 2), put(B, 9, 3))]
CONFLICT = put(A, 8, 1, ALREADY_EXISTS, if_version=0)

GOOD = {
    "two increments": history(during=[increment(A, 9, 3), increment(A, 8, 2)]),
    "before a transaction, then after it": history(get(A, 7, 1), get(B, 9, 3), during=BOTH),
    "an abort": history(txn(CONFLICT, put(B, 9, 0, ABORTED), committed=False), get(B)),
    "before the move, then after it": history(get(A, 7, 1), get(B, 7, 5), during=MOVE),
    "missed at the destination, then at the source": history(get(B), get(A), during=MOVE),
    "an overwrite": history(put(B, 8, 2), get(B, 8, 2), get(B, 7, 5), during=OVERWRITE),
    "only one order fits": history(get(A, 9, 3), during=[put(A, 8, 2), delete(A), put(A, 9, 3)]),
    "one winner": history(
        during=[put(A, 8, 2, if_version=1), put(A, 9, 2, VERSION_MISMATCH, if_version=1)]
    ),
}

BAD = {
    "a lost increment": history(during=[increment(A, 8, 2), increment(A, 8, 3)]),
    "half a transaction": history(get(A, 8, 2), get(B), during=BOTH),
    "gets of two instants": history(txn(get(A, 7, 1), get(B, 9, 3)), during=BOTH),
    "a commit despite a conflict": history(txn(CONFLICT, put(B, 9, 3))),
    "an abort without a cause": history(txn(put(B, 9, 0, ABORTED), committed=False)),
    "an abort that wrote": history(
        txn(CONFLICT, put(B, 9, 0, ABORTED), committed=False), get(B, 9, 3)
    ),
    "a stale read": history(put(A, 8, 2), get(A, 7, 1)),
    "a read from the future": history(get(A, 8, 2), put(A, 8, 2)),
    "new, then old": history(get(A, 8, 2), get(A, 7, 1), during=[put(A, 8, 2)]),
    "a value with another's version": history(get(A, 7, 2), during=[put(A, 8, 2)]),
    "a version repeats after a delete": history(delete(A), put(A, 8, 1)),
    "two winners": history(during=[put(A, 8, 2, if_version=1), put(A, 9, 3, if_version=1)]),
    "two deletes of one value": history(during=[delete(A), delete(A)]),
    "a conflict with nothing": history(put(B, 8, 0, ALREADY_EXISTS, if_version=0)),
    "at both keys": history(get(B, 7, 5), get(A, 7, 1), during=MOVE),
    "at neither key": history(get(A), get(B), during=MOVE),
    "moved twice": history(during=[*MOVE, move(A, 2, 7, 6)]),
    "an overwrite shows neither": history(put(B, 8, 2), get(B), during=OVERWRITE),
    "an overwrite that nobody asked for": history(put(B, 8, 2), *MOVE),
}


@pytest.mark.parametrize("name", GOOD)
def test_accepts(name):
    assert_linearizable(GOOD[name])


@pytest.mark.parametrize("name", BAD)
def test_rejects(name):
    with pytest.raises(AssertionError, match="not linearizable"):
        assert_linearizable(BAD[name])
