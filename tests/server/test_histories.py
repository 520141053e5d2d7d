"""What concurrent gRPC clients see of a real server is linearizable."""

import random
import time
from concurrent.futures import ThreadPoolExecutor

from support.calls import NOT_FOUND, OK, Calls, delete, get, move, put
from support.linearizability import Answer, Event, Request, assert_linearizable, overlaps
from support.server import Server

CLIENTS = 6
CALLS_EACH = 200
PLACES = [("tree", b"a"), ("tree", b"b"), ("table", b"a"), ("table", b"b")]


def send(calls, request):
    place, if_version = PLACES[request.place], request.if_version
    match request.kind:
        case "get":
            reply = calls.alone(get(*place))
            return Answer(OK if reply.found else NOT_FOUND, reply.version, int(reply.value or 0))
        case "put":
            reply = calls.alone(put(*place, b"%d" % request.value, if_version=if_version))
            return Answer(reply.outcome, reply.version)
        case "delete":
            return Answer(calls.alone(delete(*place, if_version=if_version)).outcome)
    fields = {"overwrite": request.overwrite, "if_version": if_version, "return_value": True}
    reply = calls.alone(move(*place, *PLACES[request.destination], **fields))
    return Answer(reply.outcome, reply.version, int(reply.value or 0))


def record(client, calls):
    dice = random.Random(client)
    versions_seen, events = {}, []
    for turn in range(CALLS_EACH):
        kind = dice.choice(["get", "get", "put", "put", "delete", "move", "move"])
        place, destination = dice.choices(range(len(PLACES)), k=2)
        if_version = dice.choice([None, None, versions_seen.get(place)])
        value = 1 + turn * CLIENTS + client
        request = Request(kind, place, destination, value, dice.random() < 0.5, if_version)
        start = time.monotonic_ns()
        answer = send(calls, request)
        events.append(Event(client, start, time.monotonic_ns(), request, answer))
        versions_seen[destination if kind == "move" else place] = answer.version or None
    return events


def test_clients_see_one_order(connect):
    flags = ["--workers=4", "--keyspace=tree=citrus", "--keyspace=table=clht"]
    with Server(*flags) as server, ThreadPoolExecutor(CLIENTS) as pool:
        connections = [Calls(connect(server.address)) for _ in range(CLIENTS)]
        history = [e for events in pool.map(record, range(CLIENTS), connections) for e in events]
    assert overlaps(history)
    assert_linearizable(history)
