"""A client can tell from a stop which of its calls ran."""

from grpc import StatusCode
from hyperframe.frame import GoAwayFrame, PingFrame

from gracekv.v1 import kv_pb2
from support.calls import MAX_VALUE_BYTES
from support.http2 import GET, MAX_STREAM_ID, NO_ERROR, PUT, get_request, put_request
from support.server import STOP_TIMEOUT_S


def warned(server, *connections):
    """Stops the server, and reads as far as the ping that follows the first GOAWAY."""
    for connection in connections:
        connection.ping()
        connection.answers_pings = False
        connection.notices.clear()
    server.process.terminate()
    for connection in connections:
        connection.read_until(lambda notices=connection.notices: len(notices) == 2)


def test_puts_in_flight_finish(launch, connect, path_flag):
    server = launch(path_flag=path_flag)
    connection = connect(server)
    last_to_end = connection.open(PUT)  # keeps the server up, so that its keys can be counted
    assert connection.call(GET, get_request(b"key")).code == StatusCode.OK
    bodies = [put_request(b"%d" % n, bytes(MAX_VALUE_BYTES // 8)) for n in range(32)]
    puts = [connection.start(PUT, body) for body in bodies]
    connection.ping()
    server.process.terminate()
    codes = [connection.finish(put).code for put in puts]
    # grpcio cancels the calls that Python has not yet seen.
    refusals = {StatusCode.CANCELLED} if path_flag == "--no-fast-path" else set()
    assert set(codes) <= {StatusCode.OK} | refusals
    assert server.metric("gracekv_keys") == codes.count(StatusCode.OK)
    connection.data(last_to_end, put_request(b"last"), end=True)
    connection.read_to_the_end()
    assert connection.streams[last_to_end].code == StatusCode.OK
    assert connection.goaways()[-1].last_stream_id == puts[-1]
    assert server.process.wait(STOP_TIMEOUT_S) == 0


def test_a_call_that_crosses_the_first_goaway_is_answered(launch, connect):
    server = launch()
    connection = connect(server)
    warned(server, connection)
    crossing = connection.start(PUT, put_request(b"key"))
    connection.queue(PingFrame(flags=["ACK"]))
    connection.read_to_the_end()
    assert [type(frame) for frame in connection.notices] == [GoAwayFrame, PingFrame, GoAwayFrame]
    assert [(frame.last_stream_id, frame.error_code) for frame in connection.goaways()] == [
        (MAX_STREAM_ID, NO_ERROR),
        (crossing, NO_ERROR),
    ]
    assert connection.streams[crossing].code == StatusCode.OK


def test_nothing_starts_above_the_last_stream_id(launch, connect):
    server = launch()
    connection = connect(server)
    witness = connection.open(GET)
    warned(server, connection)
    # In one packet, so that the put is read before the second GOAWAY is written.
    connection.queue(PingFrame(flags=["ACK"]))
    late = connection.start(PUT, put_request(b"key"))
    connection.read_until(lambda: len(connection.goaways()) == 2)
    connection.data(witness, get_request(b"key"), end=True)
    assert connection.goaways()[1].last_stream_id == witness
    assert not connection.finish(witness).message(kv_pb2.GetResponse).found
    assert not connection.streams[late].header_blocks


def test_clients_that_do_not_help_cannot_hold_a_stop_up(launch, connect):
    server = launch()
    deaf, stalled = connect(server), connect(server)
    stalled.open(PUT)
    warned(server, deaf, stalled)
    deaf.read_to_the_end()
    assert len(deaf.goaways()) == 2
    assert server.process.wait(STOP_TIMEOUT_S) == 0
