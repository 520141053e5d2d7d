"""Records concurrent histories of the store."""

from support.linearizability import Answer, Event, Request
from support.native import run_case

KINDS = ("get", "put", "delete", "move", "check")


def _parse(line):
    client, start, end, kind, *fields, if_version, outcome, version, value = map(int, line.split())
    request = Request(KINDS[kind], *fields, None if if_version < 0 else if_version)
    return Event(client, start, end, request, Answer(outcome, version, value))


def record_history(**options):
    return [*map(_parse, run_case("store/history_test", "record", **options).splitlines())]
