"""Decides whether a concurrent history could have come from one store, one operation at a time.

The search is Wing and Gong's, with Lowe's memoisation. Moves tie keys together, so it runs over the
joint state of all keys. A new operation is one function in MODEL.
"""

import math
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

from support.calls import ABORTED, ALREADY_EXISTS, NOT_FOUND, OK, VERSION_MISMATCH

MOST_PLACES = 8


class Request(NamedTuple):
    """Places are numbered from 0, and values from 1. A move always asks for its value back.

    An increment adds `value`.
    """

    kind: str
    place: int
    destination: int = 0
    value: int = 0
    overwrite: bool = False
    if_version: int | None = None


class Answer(NamedTuple):
    outcome: int
    version: int = 0
    value: int = 0


class Txn(NamedTuple):
    requests: tuple[Request, ...]


class TxnAnswer(NamedTuple):
    committed: bool
    answers: tuple[Answer, ...]


class Event(NamedTuple):
    """A client's events do not overlap one another."""

    client: int
    start: int
    end: int
    request: Request | Txn
    answer: Answer | TxnAnswer


class Cell(NamedTuple):
    """One place. Its value and version are 0 while it is absent."""

    value: int = 0
    version: int = 0
    highest_version: int = 0


def _write(state, place, value, version):
    """The store chooses versions, and any will do that is above every earlier one of the key."""
    if version <= state[place].highest_version:
        return None
    return (*state[:place], Cell(value, version, version), *state[place + 1 :])


def _remove(state, place):
    return (*state[:place], Cell(0, 0, state[place].highest_version), *state[place + 1 :])


def _expect_version(cell, if_version):
    if if_version in (None, cell.version):
        return OK
    return VERSION_MISMATCH if if_version else ALREADY_EXISTS


def _expect_present(cell, if_version):
    return _expect_version(cell, if_version) if cell.version else NOT_FOUND


# Each of these takes the state, the request and the version that the store gave, and returns the
# right answer and the next state.


def _get(state, request, _):
    cell = state[request.place]
    return (OK if cell.version else NOT_FOUND, cell.version, cell.value), state


def _check(state, request, _):
    return (_expect_version(state[request.place], request.if_version), 0, 0), state


def _put(state, request, version):
    cell = state[request.place]
    if (outcome := _expect_version(cell, request.if_version)) != OK:
        return (outcome, cell.version, 0), state
    return (OK, version, 0), _write(state, request.place, request.value, version)


def _delete(state, request, _):
    outcome = _expect_present(state[request.place], request.if_version)
    return (outcome, 0, 0), _remove(state, request.place) if outcome == OK else state


def _move(state, request, version):
    source = state[request.place]
    if (outcome := _expect_present(source, request.if_version)) != OK:
        return (outcome, 0, 0), state
    if request.destination == request.place:
        return (OK, source.version, source.value), state
    if state[request.destination].version and not request.overwrite:
        return (ALREADY_EXISTS, 0, 0), state
    moved = _write(_remove(state, request.place), request.destination, source.value, version)
    return (OK, version, source.value), moved


def _increment(state, request, version):
    total = state[request.place].value + request.value
    return (OK, version, total), _write(state, request.place, total, version)


MODEL = {
    "get": _get,
    "check": _check,
    "put": _put,
    "delete": _delete,
    "move": _move,
    "increment": _increment,
}


def _lets_commit(request, outcome):
    is_plain_delete = request.kind == "delete" and request.if_version is None
    return outcome == OK or request.kind == "get" or is_plain_delete


def _aborted(state, request, answer):
    if request.kind == "get" or answer.outcome != OK:
        return answer
    return Answer(ABORTED, state[request.place].version if request.kind == "put" else 0)


def _after(state, request, answer):
    """The next state; None if the store could not have given this answer."""
    if isinstance(request, Txn):
        return _after_txn(state, request.requests, answer)
    right_answer, after = MODEL[request.kind](state, request, answer.version)
    return after if answer == right_answer else None


def _after_txn(state, requests, reply):
    # No two of its requests share a place, so each can be tried on the same state.
    tried = [(each, Answer(*MODEL[each.kind](state, each, math.inf)[0])) for each in requests]
    if reply.committed != all(_lets_commit(request, answer.outcome) for request, answer in tried):
        return None
    if not reply.committed:
        return state if reply.answers == tuple(_aborted(state, *pair) for pair in tried) else None
    for request, answer in zip(requests, reply.answers, strict=True):
        state = state and _after(state, request, answer)
    return state


def _next_steps(queues, positions, state):
    """Each way to take one more event: the positions in the queues, and the state, after it."""
    heads = [(at, queue[positions[at]]) for at, queue in enumerate(queues) if positions[at] >= 0]
    first_end = min(event.end for _, event in heads)
    steps = []
    for at, event in heads:
        if event.start > first_end:
            continue
        if (after := _after(state, event.request, event.answer)) is not None:
            step = (*positions[:at], positions[at] - 1, *positions[at + 1 :]), after
            if after is state:
                # It changes nothing, so taking it now closes no door.
                return [step]
            steps.append(step)
    return steps


def assert_linearizable(history):
    """The store starts empty."""
    by_client = defaultdict(list)
    for event in sorted(history, key=lambda event: -event.start):
        by_client[event.client].append(event)
    queues = list(by_client.values())  # taken from the end
    stack = [(tuple(len(queue) - 1 for queue in queues), (Cell(),) * MOST_PLACES)]
    seen = set(stack)
    while stack:
        positions, state = stack.pop()
        if max(positions) < 0:
            return
        fresh = [step for step in _next_steps(queues, positions, state) if step not in seen]
        seen.update(fresh)
        stack += fresh
    positions, state = min(seen, key=lambda step: sum(step[0]))
    stuck = [str(queue[at]) for queue, at in zip(queues, positions, strict=True) if at >= 0]
    raise AssertionError("\n".join([f"not linearizable: nothing can follow {state}", *stuck]))


def overlaps(history):
    """Whether any two events were concurrent. Otherwise the history has tested little."""
    return any(b.start < a.end for a, b in pairwise(sorted(history, key=lambda e: e.start)))
