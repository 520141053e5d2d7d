"""A mixed load that remembers what it was told, and judges what a crash has left.

Each writer has keys and a keyspace of its own, and makes one call at a time. So its part of the
store goes through a known series of states, and a crash must leave it in exactly one of them: no
half of a move or a Txn. That state may be no earlier than one that anybody was told of.
"""

import itertools
import math
import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import grpc

from gracekv.v1 import admin_pb2, kv_pb2
from gracekv_engine import INDEXES
from support.calls import OK, TIMEOUT_S, delete, get, move, put

SHARED = {"left": "citrus", "right": "clht"}
KEYSPACE_FLAGS = [f"--keyspace={name}={index}" for name, index in SHARED.items()]
WRITERS = 3
KEYS_EACH = 4
# A state maps (keyspace, key) to a value, and (keyspace, INDEX) to the keyspace's index.
INDEX = b""


class Writer:
    def __init__(self, number, seed):
        self.name = f"w{number}"
        self.states = [{}]
        self.told = []  # (when, the number of a state)
        self._dice = random.Random(f"{seed} {number}")
        self._serials = itertools.count()
        self._keys = [f"{self.name}/{key}".encode() for key in range(KEYS_EACH)]
        self._counter = ("left", f"{self.name}/count".encode())

    def owns(self, place):
        return place[0] == self.name or place[1].startswith(f"{self.name}/".encode())

    def places(self, keyspaces=SHARED):
        return list(itertools.product(keyspaces, self._keys))

    def first_state_with(self, place, value):
        return next(n for n, state in enumerate(self.states) if state.get(place) == value)

    def step(self, server):
        """Makes one change, and returns the (place, version, value) of each value that it wrote."""
        state = self.states[-1].copy()
        if self._dice.random() < 0.04:
            call = self._change_keyspace(server.admin, state)
            self.states.append(state)
            call(timeout=TIMEOUT_S)
            return []
        free = self.places([*SHARED, self.name] if (self.name, INDEX) in state else SHARED)
        self._dice.shuffle(free)
        if self._dice.random() < 0.15:
            planned = [self._increment(state)]
        else:
            planned = [self._change(state, free) for _ in range(self._dice.choice([1, 1, 2, 4]))]
        self.states.append(state)
        replies = _send(server.calls, [operation for operation, _ in planned])
        assert all(reply.outcome == OK for reply in replies), replies
        pairs = zip(planned, replies, strict=True)
        return [(place, reply.version, state[place]) for (_, place), reply in pairs if place]

    def _change_keyspace(self, admin, state):
        if (self.name, INDEX) not in state:
            index = state[self.name, INDEX] = self._dice.choice(INDEXES)
            request = admin_pb2.CreateKeyspaceRequest(name=self.name, index=index)
            return partial(admin.CreateKeyspace, request)
        for place in [place for place in state if place[0] == self.name]:
            del state[place]
        return partial(admin.DropKeyspace, admin_pb2.DropKeyspaceRequest(name=self.name))

    def _increment(self, state):
        keyspace, key = place = self._counter
        state[place] = b"%d" % (int(state.get(place, 0)) + 1)
        return kv_pb2.Operation(increment={"keyspace": keyspace, "key": key, "delta": 1}), place

    def _change(self, state, free):
        """An operation on places that it takes from `free`, and the place that it writes."""
        place, roll = free.pop(), self._dice.random()
        if place not in state or roll < 0.3:
            state[place] = b"%d" % next(self._serials) + b"." * self._dice.choice([0, 30, 1500])
            return put(*place, state[place]), place
        value = state.pop(place)
        if roll < 0.5:
            return delete(*place), None
        state[destination := free.pop()] = value
        return move(*place, *destination, overwrite=True), destination


def _send(calls, operations):
    if len(operations) == 1:
        return [calls.alone(operations[0])]
    reply = calls.stub.Txn(kv_pb2.TxnRequest(operations=operations), timeout=TIMEOUT_S)
    return [getattr(result, result.WhichOneof("kind")) for result in reply.results]


class Ledger:
    """`now` is the clock by which a power cut is placed."""

    def __init__(self, seed, fsync, now=time.monotonic):
        self.writers = [Writer(number, seed) for number in range(WRITERS)]
        self.writes = self.snapshots = 0
        self._replies_are_promises = fsync == "always"
        self._now = now
        self._dice = random.Random(seed)
        self._versions = []  # (when, version)
        self._values = {}  # by place and version

    @contextmanager
    def load(self, server):
        """Runs until the server dies, which the block must see to."""
        jobs = [partial(self._write, writer) for writer in self.writers]
        jobs += [self._read, self._snapshot]
        with ThreadPoolExecutor(len(jobs)) as pool:
            running = [pool.submit(_until_unavailable, job, server) for job in jobs]
            try:
                yield
            finally:
                server.kill()
                for job in running:
                    job.result()

    def check(self, found, when=math.inf):
        """Judges a store that crashed `when`. Returns the number of each writer's state."""
        told = (version for then, version in self._versions if then <= when)
        assert found.next_version > max(told, default=0), "a version may be handed out twice"
        for place, (value, version) in found.entries.items():
            assert self._values.get((place, version), value) == value, f"{place} changed silently"
        return [self._state_of(writer, found, when) for writer in self.writers]

    def resume(self, found):
        """Checks a restarted server, and goes on from what it has."""
        for writer, number in zip(self.writers, self.check(found), strict=True):
            del writer.states[number + 1 :]
            # Recovery syncs in every mode. Of equal states, nobody can say which this is.
            writer.told.append((self._now(), writer.states.index(writer.states[-1])))

    def _state_of(self, writer, found, when):
        state = {place: value for place, (value, _) in found.entries.items() if writer.owns(place)}
        matches = [number for number, known in enumerate(writer.states) if known == state]
        assert matches, f"{writer.name} is in a state that never existed: {sorted(state)}"
        promised = max((number for then, number in writer.told if then <= when), default=0)
        assert matches[-1] >= promised, f"{writer.name} fell from {promised} to {matches[-1]}"
        return matches[-1]

    def _note(self, writer, state_number, sightings):
        now = self._now()
        if self._replies_are_promises:
            writer.told.append((now, state_number))
        for place, version, value in sightings:
            assert self._values.setdefault((place, version), value) == value, "a version repeats"
            self._versions.append((now, version))

    def _write(self, writer, server):
        written = writer.step(server)
        self._note(writer, len(writer.states) - 1, written)
        self.writes += 1

    def _read(self, server):
        writer = self._dice.choice(self.writers)
        places = writer.places()
        results = server.calls.batch(get(*place) for place in places)
        pairs = zip(places, results, strict=True)
        seen = [(place, got.get.version, got.get.value) for place, got in pairs if got.get.found]
        numbers = (writer.first_state_with(place, value) for place, _, value in seen)
        self._note(writer, max(numbers, default=0), seen)

    def _snapshot(self, server):
        # What was acknowledged before a snapshot is on disk after it, in every mode.
        finished = [max(0, len(writer.states) - 2) for writer in self.writers]
        server.admin.Snapshot(admin_pb2.SnapshotRequest(), timeout=TIMEOUT_S)
        for writer, number in zip(self.writers, finished, strict=True):
            writer.told.append((self._now(), number))
        self.snapshots += 1
        time.sleep(self._dice.uniform(0, 0.08))


def _until_unavailable(job, server):
    try:
        while True:
            job(server)
    except grpc.RpcError as error:
        if error.code() != grpc.StatusCode.UNAVAILABLE:
            raise
