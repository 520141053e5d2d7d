"""Who may call: the flags for access, checked before anything is opened."""

import ipaddress
import logging
from dataclasses import dataclass, field
from pathlib import Path

from gracekv import InvalidArgumentError
from gracekv._token import read_token
from gracekv_server._settings import Address, StartupError
from gracekv_server._sockets import explain_bind_errors, resolve

logger = logging.getLogger(__name__)

ACCESS_FLAGS = ("token_file", "allow_insecure")
"""The keyword arguments of settle_access()."""


@dataclass(frozen=True)
class Access:
    token: str | None = field(repr=False)

    def describe(self) -> list[str]:
        """Words for the start line."""
        return ["token"] if self.token else []


def settle_access(listen: Address, *, token_file: Path | None, allow_insecure: bool) -> Access:
    try:
        access = Access(read_token(token_file) if token_file else None)
    except InvalidArgumentError as error:
        raise StartupError(f"{error} (--token-file)") from None
    if not access.token and not _is_loopback(listen):
        danger = f"anyone who can reach {listen} can read, write and drop everything"
        if not allow_insecure:
            raise StartupError(
                f"refusing to start, because {danger}: give --token-file,"
                " or listen on 127.0.0.1, or accept that with --allow-insecure"
            )
        logger.warning("%s (--allow-insecure)", danger)
    return access


def _is_loopback(address: Address) -> bool:
    with explain_bind_errors(address, "--listen"):
        ip = ipaddress.ip_address(resolve(address).host)
    return (getattr(ip, "ipv4_mapped", None) or ip).is_loopback
