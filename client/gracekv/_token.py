"""What a bearer token may be, and how it is read from a file. The server uses this too.

No message here quotes a token, or any part of one.
"""

import codecs
import os
import re
from pathlib import Path

from gracekv._errors import InvalidArgumentError

FilePath = str | os.PathLike[str]

TOKEN_MAX_CHARACTERS = 4096
SECRET_FILE_MAX_BYTES = 1 << 20

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKED_ENCODINGS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


def read_secret(path: FilePath) -> str:
    """The text of a small file, as any editor may have saved it, with Unix line ends."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(SECRET_FILE_MAX_BYTES + 1)
    except OSError as error:
        raise InvalidArgumentError(f"cannot read {os.fspath(path)!r}: {error.strerror}") from None
    if len(data) > SECRET_FILE_MAX_BYTES:
        raise InvalidArgumentError(f"{os.fspath(path)!r} is over 1 MiB")
    marked = (name for name, marks in _MARKED_ENCODINGS.items() if data.startswith(marks))
    return re.sub(r"\r\n?", "\n", data.decode(next(marked, "utf-8-sig"), errors="replace"))


def check_token(token: str, source: str = "the token") -> str:
    """The token without the white space around it."""
    token = token.strip()
    if not token:
        problem = "is empty"
    elif "\n" in token:
        problem = "has more than one line"
    elif "\0" in token:
        problem = "has a zero byte: save it as UTF-8, or with a byte-order mark"
    elif stray := re.search(r"[^!-~]", token):
        problem = f"must be visible ASCII with no spaces, and character {stray.end()} is not"
    elif len(token) > TOKEN_MAX_CHARACTERS:
        problem = f"is over {TOKEN_MAX_CHARACTERS:,} characters"
    else:
        return token
    raise InvalidArgumentError(f"{source} {problem}")


def read_token(path: FilePath) -> str:
    return check_token(read_secret(path), f"the token in {os.fspath(path)!r}")
