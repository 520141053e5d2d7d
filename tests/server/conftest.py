from contextlib import ExitStack

import grpc
import pytest


@pytest.fixture
def connect():
    """A function that opens a connection of its own to an address, for the rest of the test."""
    options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
    with ExitStack() as channels:
        yield lambda address: channels.enter_context(grpc.insecure_channel(address, options))
