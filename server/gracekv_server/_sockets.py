"""Turns a --listen address into one that can be bound, or into a clear error."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from gracekv_server._settings import Address, StartupError


def resolve(address: Address) -> Address:
    """The numeric address. IPv4 comes first, since `localhost` names ::1 even where IPv6 is off."""
    found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
    *_, socket_address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return address._replace(host=str(socket_address[0]))


@contextmanager
def explain_bind_errors(address: Address, flag: str) -> Iterator[None]:
    try:
        yield
    except (socket.gaierror, UnicodeError):
        raise StartupError(f"cannot listen on {address} ({flag}): unknown host") from None
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise StartupError(f"cannot listen on {address} ({flag}): {cause}") from None


def listen(address: Address) -> socket.socket:
    """A listening socket that shares its port with nobody. `[::]` takes IPv4 clients too."""
    numeric = resolve(address)
    return socket.create_server(
        numeric,
        family=socket.AF_INET6 if ":" in numeric.host else socket.AF_INET,
        backlog=socket.SOMAXCONN,
        dualstack_ipv6=numeric.host == "::" and socket.has_dualstack_ipv6(),
    )
