"""Encodes requests without making a protobuf object for each key.

A key is its number in decimal, padded with zeros, so two operations of one kind differ only in
those digits. Each kind is encoded once, as a template for the `%` operator. Protobuf messages
concatenate, so a batch is a row of templates, filled in by one `%`.
"""

import dataclasses
import random
import string
from collections.abc import Callable, Iterator

from google.protobuf.message import Message

from gracekv._calls import KV_SERVICE
from gracekv.v1 import kv_pb2
from gracekv_bench.load._driver import Target
from gracekv_bench.load._keys import key_drawer
from gracekv_bench.load._plan import Plan

_FILL_BATCH = 4096


def method_path(method: str) -> str:
    return f"{KV_SERVICE}/{method}"


def value_for(plan: Plan) -> bytes:
    """The value of every key. It is all letters, which `_replies` relies on."""
    return bytes(random.Random(0).choices(string.ascii_letters.encode(), k=plan.value_size))


def requests(plan: Plan, target: Target) -> Iterator[tuple[str, bytes]]:
    """The plan's endless series of calls: the name of a KVService method, and its request."""
    source = random.Random(plan.seed)
    draw_keys = key_drawer(plan.distribution, plan.keys, source)
    kinds = [kind for kind in _kinds(plan, target) if kind.share > 0]
    shares = [kind.share for kind in kinds]
    if plan.batch == 1:
        calls = [(kind.method, _template(kind.request, plan.key_size)) for kind in kinds]
        while True:
            [(method, template)] = source.choices(calls, shares)
            yield method, template % tuple(draw_keys(1))
    templates = [_template(kind.batch_of_one, plan.key_size) for kind in kinds]
    row = templates[0] * plan.batch
    while True:
        if len(templates) > 1:
            row = b"".join(source.choices(templates, shares, k=plan.batch))
        yield "Batch", row % tuple(draw_keys(plan.batch))


def fill_requests(plan: Plan, target: Target) -> Iterator[tuple[int, bytes]]:
    """Batches that put every key once, each with its number of puts."""
    [put] = (kind for kind in _kinds(plan, target) if kind.field == "put")
    template = _template(put.batch_of_one, plan.key_size)
    step = min(_FILL_BATCH, plan.largest_batch)
    for start in range(0, plan.keys, step):
        numbers = range(start, min(start + step, plan.keys))
        yield len(numbers), template * len(numbers) % tuple(numbers)


@dataclasses.dataclass(frozen=True)
class _Kind:
    method: str
    field: str
    share: float
    request: Callable[[bytes], Message]

    def batch_of_one(self, key: bytes) -> Message:
        batch = kv_pb2.BatchRequest()
        batch.operations.add(**{self.field: self.request(key)})
        return batch


def _kinds(plan: Plan, target: Target) -> list[_Kind]:
    home, away, value = target.keyspace, target.move_keyspace, value_for(plan)

    def move(source: str, destination: str) -> Callable[[bytes], Message]:
        return lambda key: kv_pb2.MoveKeyRequest(
            source_keyspace=source, source_key=key, destination_keyspace=destination, overwrite=True
        )

    def get(key: bytes) -> Message:
        return kv_pb2.GetRequest(keyspace=home, key=key)

    def put(key: bytes) -> Message:
        return kv_pb2.PutRequest(keyspace=home, key=key, value=value)

    def delete(key: bytes) -> Message:
        return kv_pb2.DeleteRequest(keyspace=home, key=key)

    return [
        _Kind("Get", "get", plan.mix.get, get),
        _Kind("Put", "put", plan.mix.put, put),
        _Kind("Delete", "delete", plan.mix.delete, delete),
        _Kind("MoveKey", "move", plan.mix.move / 2, move(home, away)),
        _Kind("MoveKey", "move", plan.mix.move / 2, move(away, home)),
    ]


def _template(message_for: Callable[[bytes], Message], key_size: int) -> bytes:
    one, other = (message_for(digit * key_size).SerializeToString() for digit in (b"0", b"1"))
    start = next(offset for offset, byte in enumerate(one) if byte != other[offset])
    before, after = one[:start], one[start + key_size :]
    return before.replace(b"%", b"%%") + b"%%0%dd" % key_size + after.replace(b"%", b"%%")
