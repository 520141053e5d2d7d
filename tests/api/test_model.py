"""Any sequence of calls, batches, transactions and scans agrees with a dict."""

import copy
import re
from typing import NamedTuple

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule, run_state_machine_as_test

from gracekv.v1 import kv_pb2
from support import calls
from support.calls import (
    ABORTED,
    ALREADY_EXISTS,
    INVALID,
    NOT_AN_INTEGER,
    NOT_FOUND,
    OK,
    OUT_OF_BOUNDS,
    VERSION_MISMATCH,
)
from support.catalogue import INDEXES, ORDERED_INDEXES

KEYS = [b"a", b"a\0", b"b"]
LEAST, MOST = -(2**63), 2**63 - 1
PAST_MS, FUTURE_MS = 1, 4_000_000_000_000


class Held(NamedTuple):
    value: bytes = b""
    version: int = 0
    expire_time_ms: int = 0


def request_in(operation):
    return getattr(operation, operation.WhichOneof("kind"))


def places_of(operation):
    request = request_in(operation)
    if not operation.HasField("move"):
        return [(request.keyspace, request.key)]
    return [
        (request.source_keyspace, request.source_key),
        (request.destination_keyspace, request.destination_key),
    ]


class Model:
    """kv.proto's rules. Each kind's method applies a request and returns the right response.

    Only the server can choose a new version, so each is given the one in the server's response.
    """

    def __init__(self):
        self.entries = {}
        self._latest_versions = {}

    def held(self, place):
        return self.entries.get(place, Held())

    def _write(self, place, held):
        assert held.version > self._latest_versions.get(place, 0)
        self._latest_versions[place] = held.version
        self.entries[place] = held
        if held.expire_time_ms == PAST_MS:
            del self.entries[place]

    def _compare(self, place, version):
        if version == self.held(place).version:
            return OK
        return VERSION_MISMATCH if version else ALREADY_EXISTS

    def _condition(self, place, request):
        return self._compare(place, request.if_version) if request.HasField("if_version") else OK

    def _removal(self, place, request):
        return self._condition(place, request) if place in self.entries else NOT_FOUND

    def get(self, _request, _version, place):
        return kv_pb2.GetResponse(found=place in self.entries, **self.held(place)._asdict())

    def check(self, request, _version, place):
        return kv_pb2.CheckResult(outcome=self._compare(place, request.version))

    def put(self, request, version, place):
        if (outcome := self._condition(place, request)) != OK:
            return kv_pb2.PutResponse(outcome=outcome, version=self.held(place).version)
        self._write(place, Held(request.value, version, request.expire_time_ms))
        return kv_pb2.PutResponse(outcome=OK, version=version)

    def delete(self, request, _version, place):
        if (outcome := self._removal(place, request)) == OK:
            del self.entries[place]
        return kv_pb2.DeleteResponse(outcome=outcome)

    def increment(self, request, version, place):
        held = self.entries.get(place, Held(b"0"))
        if not re.fullmatch(rb"-?[0-9]+", held.value):
            return kv_pb2.IncrementResponse(outcome=NOT_AN_INTEGER)
        count = int(held.value)
        total = count + request.delta
        minimum = request.minimum if request.HasField("minimum") else LEAST
        maximum = request.maximum if request.HasField("maximum") else MOST
        if not minimum <= total <= maximum:
            return kv_pb2.IncrementResponse(
                outcome=OUT_OF_BOUNDS, value=count, version=held.version
            )
        self._write(place, held._replace(value=b"%d" % total, version=version))
        return kv_pb2.IncrementResponse(outcome=OK, value=total, version=version)

    def move(self, request, version, source, destination):
        if (outcome := self._removal(source, request)) != OK:
            return kv_pb2.MoveKeyResponse(outcome=outcome)
        if source != destination:
            if destination in self.entries and not request.overwrite:
                return kv_pb2.MoveKeyResponse(outcome=ALREADY_EXISTS)
            self._write(destination, self.entries.pop(source)._replace(version=version))
        held = self.entries[destination]
        value = held.value if request.return_value else b""
        return kv_pb2.MoveKeyResponse(outcome=OK, version=held.version, value=value)

    def apply(self, operation, version):
        method = getattr(self, operation.WhichOneof("kind"))
        return method(request_in(operation), version, *places_of(operation))

    def observe(self, operation, response):
        assert response == self.apply(operation, getattr(response, "version", 0))

    def observe_txn(self, operations, committed, responses):
        trial = copy.deepcopy(self)
        tried = [(operation, trial.apply(operation, MOST)) for operation in operations]
        assert committed == all(lets_commit(*pair) for pair in tried)
        for (operation, alone), response in zip(tried, responses, strict=True):
            if committed or operation.HasField("get") or alone.outcome != OK:
                self.observe(operation, response)
            elif operation.HasField("put"):
                current = self.held(*places_of(operation)).version
                assert response == kv_pb2.PutResponse(outcome=ABORTED, version=current)
            else:
                assert response == type(alone)(outcome=ABORTED)

    def scan(self, keyspace, start, end, prefix, keys_only):
        return [
            kv_pb2.Entry(key=key, **(held._replace(value=b"") if keys_only else held)._asdict())
            for (name, key), held in sorted(self.entries.items())
            if name == keyspace and key.startswith(prefix) and start <= key < (end or b"\xff")
        ]


def lets_commit(operation, response):
    is_plain_delete = operation.HasField("delete") and not operation.delete.HasField("if_version")
    return operation.HasField("get") or is_plain_delete or response.outcome == OK


@st.composite
def operations(draw, places, model):
    place = draw(st.sampled_from(places))
    current = model.held(place).version
    version = draw(st.sampled_from([None, None, current, current + 1, 0]))
    match draw(st.sampled_from(["put", "move", "increment"] * 2 + ["get", "delete", "check"])):
        case "get":
            return calls.get(*place)
        case "put":
            value = draw(st.binary(max_size=4) | st.integers(-3, 3).map(b"%d".__mod__))
            time_ms = draw(st.sampled_from([0, FUTURE_MS, FUTURE_MS + 1, PAST_MS]))
            return calls.put(*place, value, if_version=version, expire_time_ms=time_ms)
        case "increment":
            delta = draw(st.sampled_from([1, -2, 0, MOST, LEAST]))
            bound = st.sampled_from([None, None, None, 0, 2])
            return calls.increment(*place, delta, minimum=draw(bound), maximum=draw(bound))
        case "delete":
            return calls.delete(*place, if_version=version or None)
        case "check":
            return calls.check(*place, version)
        case "move":
            flags = {"overwrite": draw(st.booleans()), "return_value": draw(st.booleans())}
            destination = draw(st.sampled_from(places))
            return calls.move(*place, *destination, if_version=version or None, **flags)


def test_the_server_agrees_with_a_dict(kv, new_keyspace, list_keyspaces):
    keyspaces = {new_keyspace(index): index for index in INDEXES}
    bounds = st.sampled_from([b"", b"", *KEYS])
    places = [(keyspace, key) for keyspace in keyspaces for key in KEYS]

    class Machine(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            kv.batch(calls.delete(*place) for place in places)
            self.model = Model()

        def run_batch(self, batch):
            for operation, result in zip(batch, kv.batch(batch), strict=True):
                assert result.WhichOneof("kind") == operation.WhichOneof("kind")
                self.model.observe(operation, calls.response_in(result))

        @rule(data=st.data())
        def call(self, data):
            operation = data.draw(operations(places, self.model))
            self.model.observe(operation, kv.alone(operation))

        @rule(data=st.data())
        def batch(self, data):
            self.run_batch(data.draw(st.lists(operations(places, self.model), max_size=8)))

        @rule(data=st.data())
        def txn(self, data):
            chosen = data.draw(st.lists(operations(places, self.model), max_size=4))
            touched = [place for operation in chosen for place in set(places_of(operation))]
            if len(set(touched)) == len(touched):
                self.model.observe_txn(chosen, *kv.txn(chosen))
            else:
                with calls.refused(*INVALID):
                    kv.txn(chosen)

        @rule(
            keyspace=st.sampled_from(list(keyspaces)),
            wanted=st.fixed_dictionaries(
                {"start": bounds, "end": bounds, "prefix": bounds, "keys_only": st.booleans()}
            ),
            manner=st.fixed_dictionaries({"page_size": st.integers(0, 2), "atomic": st.booleans()}),
            reverse=st.booleans(),
        )
        def scan(self, keyspace, wanted, manner, reverse):
            ordered = keyspaces[keyspace] in ORDERED_INDEXES
            entries = kv.scan(keyspace, reverse=reverse and ordered, **wanted, **manner)
            if not ordered:
                entries.sort(key=lambda entry: entry.key, reverse=reverse)
            assert entries == self.model.scan(keyspace, **wanted)[:: -1 if reverse else 1]

        def teardown(self):
            self.run_batch([calls.get(*place) for place in places])
            listed = list_keyspaces()
            assert sum(listed[name].key_count for name in keyspaces) == len(self.model.entries)

    run_state_machine_as_test(Machine, settings=settings(max_examples=60, stateful_step_count=30))
