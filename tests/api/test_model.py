"""Any sequence of operations, alone or batched, agrees with a dict."""

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule, run_state_machine_as_test

from gracekv.v1 import kv_pb2
from support import calls
from support.calls import ALREADY_EXISTS, NOT_FOUND, OK, VERSION_MISMATCH
from support.catalogue import INDEXES

KEYS = [b"a", b"a\0", b"b"]


class Model:
    """kv.proto's rules. Each method checks one reply, and learns new versions from it."""

    def __init__(self):
        self.entries = {}
        self._latest_versions = {}

    def version(self, place):
        return self.entries[place][1] if place in self.entries else 0

    def _write(self, place, value, version):
        assert version > self._latest_versions.get(place, 0)
        self._latest_versions[place] = version
        self.entries[place] = (value, version)

    def _compare(self, place, version):
        if version == self.version(place):
            return OK
        return VERSION_MISMATCH if version else ALREADY_EXISTS

    def _condition(self, place, request):
        return self._compare(place, request.if_version) if request.HasField("if_version") else OK

    def _removal(self, place, request):
        return self._condition(place, request) if place in self.entries else NOT_FOUND

    def get(self, request, reply):
        value, version = self.entries.get((request.keyspace, request.key), (b"", 0))
        assert reply == kv_pb2.GetResponse(found=version != 0, value=value, version=version)

    def check(self, request, reply):
        assert reply.outcome == self._compare((request.keyspace, request.key), request.version)

    def put(self, request, reply):
        place = (request.keyspace, request.key)
        assert reply.outcome == self._condition(place, request)
        if reply.outcome == OK:
            self._write(place, request.value, reply.version)
        assert reply.version == self.version(place)

    def delete(self, request, reply):
        place = (request.keyspace, request.key)
        assert reply.outcome == self._removal(place, request)
        if reply.outcome == OK:
            del self.entries[place]

    def move(self, request, reply):
        source = (request.source_keyspace, request.source_key)
        destination = (request.destination_keyspace, request.destination_key)
        blocked = source != destination and destination in self.entries and not request.overwrite
        outcome = self._removal(source, request)
        assert reply.outcome == (ALREADY_EXISTS if outcome == OK and blocked else outcome)
        if reply.outcome != OK:
            return
        if source != destination:
            self._write(destination, self.entries.pop(source)[0], reply.version)
        value, version = self.entries[destination]
        assert (reply.value, reply.version) == (value if request.return_value else b"", version)

    def observe(self, operation, reply):
        kind = operation.WhichOneof("kind")
        getattr(self, kind)(getattr(operation, kind), reply)


@st.composite
def operations(draw, places, model):
    place = draw(st.sampled_from(places))
    current = model.version(place)
    version = draw(st.sampled_from([None, None, current, current + 1, 0]))
    match draw(st.sampled_from(["put", "move", "put", "move", "get", "delete", "check"])):
        case "get":
            return calls.get(*place)
        case "put":
            return calls.put(*place, draw(st.binary(max_size=4)), if_version=version)
        case "delete":
            return calls.delete(*place, if_version=version or None)
        case "check":
            return calls.check(*place, version)
        case "move":
            flags = {"overwrite": draw(st.booleans()), "return_value": draw(st.booleans())}
            destination = draw(st.sampled_from(places))
            return calls.move(*place, *destination, if_version=version or None, **flags)


def test_the_server_agrees_with_a_dict(kv, new_keyspace, list_keyspaces):
    keyspaces = [new_keyspace(index) for index in INDEXES]
    places = [(keyspace, key) for keyspace in keyspaces for key in KEYS]

    class Machine(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            kv.batch(calls.delete(*place) for place in places)
            self.model = Model()

        def run_batch(self, batch):
            for operation, result in zip(batch, kv.batch(batch), strict=True):
                assert result.WhichOneof("kind") == operation.WhichOneof("kind")
                self.model.observe(operation, getattr(result, result.WhichOneof("kind")))

        @rule(data=st.data())
        def call(self, data):
            operation = data.draw(operations(places, self.model))
            self.model.observe(operation, kv.alone(operation))

        @rule(data=st.data())
        def batch(self, data):
            self.run_batch(data.draw(st.lists(operations(places, self.model), max_size=8)))

        def teardown(self):
            self.run_batch([calls.get(*place) for place in places])
            listed = list_keyspaces()
            assert sum(listed[name].key_count for name in keyspaces) == len(self.model.entries)

    run_state_machine_as_test(Machine, settings=settings(max_examples=60, stateful_step_count=30))
