"""What every format is read into."""

import time
from typing import NamedTuple

from gracekv._arguments import MAX_TTL_S, Data, check_expire_time, check_key, check_value
from gracekv._cli.files.text import InputError
from gracekv._errors import InvalidArgumentError

# As milliseconds this is 1973, and as seconds the year 5138.
_EARLIEST_EXPIRY_MS = 10**11


class Record(NamedTuple):
    line: int
    key: bytes
    value: bytes
    expire_time_ms: int | None


def checked_record(line: int, key: Data, value: Data, expire_time_ms: int | None = None) -> Record:
    """Refuses now whatever the server would refuse halfway through the import."""
    try:
        if check_expire_time(expire_time_ms) > (time.time() + MAX_TTL_S) * 1000:
            raise InvalidArgumentError("expire_time_ms is over 100 years from now")
        if expire_time_ms and expire_time_ms < _EARLIEST_EXPIRY_MS:
            raise InvalidArgumentError(f"expire_time_ms is Unix milliseconds, not {expire_time_ms}")
        return Record(line, check_key(key), check_value(value), expire_time_ms)
    except (InvalidArgumentError, TypeError) as error:
        raise InputError(f"line {line}: {error}") from None
