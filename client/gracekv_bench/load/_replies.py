"""Checks replies and counts what became of each operation."""

from collections import Counter
from typing import Any

import grpc
from google.protobuf.message import DecodeError

from gracekv.v1 import kv_pb2
from gracekv_bench.load._driver import Outcome, Tally

WRONG_VALUE = "WRONG_VALUE"
BAD_REPLY = "BAD_REPLY"

_STATUS_NAMES = {status.value[0]: status.name for status in grpc.StatusCode}
_WRITE_OUTCOMES: dict[int, Outcome] = {
    kv_pb2.OUTCOME_OK: "applied",
    kv_pb2.OUTCOME_NOT_FOUND: "absent",
}
_REPLY_TYPES: dict[str, Any] = {
    "Get": kv_pb2.GetResponse,
    "Put": kv_pb2.PutResponse,
    "Delete": kv_pb2.DeleteResponse,
    "MoveKey": kv_pb2.MoveKeyResponse,
    "Batch": kv_pb2.BatchResponse,
}


class ReplyCounter:
    """Adds replies to a tally, given that each answers `batch` operations on keys with `value`."""

    def __init__(self, tally: Tally, batch: int, value: bytes) -> None:
        self._tally = tally
        self._batch = batch
        self._value = value
        hit = kv_pb2.GetResponse(found=True, value=value, version=1).SerializeToString()
        # Each expected result holds exactly one of these. No other bytes can imitate one: values
        # are letters, and only the last byte of a version is below 0x80.
        self._signatures: list[tuple[Outcome, bytes]] = [
            ("hit", hit[:-1]),  # found, the whole value, and the tag of a version
            ("applied", b"\x08\x01\x10"),  # a put or a move: OK, and the tag of a version
            ("miss", b"\x0a\x02\x0a\x00"),  # a result that holds an empty GetResponse
            ("absent", b"\x02\x08\x02"),  # a reply of two bytes: NOT_FOUND
            ("applied", b"\x1a\x02\x08\x01"),  # a DeleteResponse: OK
        ]

    def count(self, method: str, reply: bytes) -> None:
        if method == "Batch" and self._count_signatures(reply):
            return
        try:
            message = _REPLY_TYPES[method].FromString(reply)
        except DecodeError:
            self._tally.errors[BAD_REPLY] += self._batch
            return
        if method != "Batch":
            self._count_result(message)
        elif len(message.results) != self._batch:
            self._tally.errors[BAD_REPLY] += self._batch
        else:
            for result in message.results:
                kind = result.WhichOneof("kind")
                self._count_result(kind and getattr(result, kind))

    def _count_signatures(self, reply: bytes) -> bool:
        """Counts a batch without decoding it, if every result in it is an expected one."""
        found: Counter[Outcome] = Counter()
        for outcome, signature in self._signatures:
            found[outcome] += reply.count(signature)
            if found.total() == self._batch:
                self._tally.outcomes.update(found)
                return True
        return False

    def _count_result(self, result: object) -> None:
        match result:
            case kv_pb2.GetResponse(found=False):
                self._tally.outcomes["miss"] += 1
            case kv_pb2.GetResponse(value=self._value):
                self._tally.outcomes["hit"] += 1
            case kv_pb2.GetResponse():
                self._tally.errors[WRONG_VALUE] += 1
            case kv_pb2.PutResponse() | kv_pb2.DeleteResponse() | kv_pb2.MoveKeyResponse() if (
                result.outcome in _WRITE_OUTCOMES
            ):
                self._tally.outcomes[_WRITE_OUTCOMES[result.outcome]] += 1
            case kv_pb2.Error():
                self._tally.errors[_STATUS_NAMES.get(result.code, BAD_REPLY)] += 1
            case _:
                self._tally.errors[BAD_REPLY] += 1
