"""Answers go to standard output and messages to standard error; neither can drive a terminal."""

import base64
import json
import os
import re
from collections.abc import Sequence
from enum import IntEnum

import click

from gracekv._cli.escapes import escape, printable

_STDOUT = 1


class Exit(IntEnum):
    CONDITION = 1
    USAGE = 2
    SERVER = 3


class CommandError(Exception):
    def __init__(self, exit_code: Exit, message: str) -> None:
        super().__init__(message)
        self.exit_code = exit_code


def complain(message: str) -> None:
    click.echo(f"gracekv: {printable(message)}", err=True)


def print_line(line: str) -> None:
    _write(f"{line}\n".encode())


def print_value(value: bytes) -> None:
    """Exact on a pipe. A terminal gets text as it is, anything else escaped, and a line end."""
    if not os.isatty(_STDOUT):
        _write(value)
        return
    text = value.decode(errors="surrogateescape")
    is_text = re.sub(r"\r?\n|\t", "", text).isprintable()
    print_line(text.removesuffix("\n") if is_text else escape(value))


def print_json(document: object) -> None:
    print_line(json.dumps(document))


def json_field(name: str, data: bytes) -> dict[str, str]:
    """JSON has no bytes, so what is not UTF-8 goes in base64, under a name that says so."""
    try:
        return {name: data.decode()}
    except UnicodeDecodeError:
        return {f"{name}_base64": base64.b64encode(data).decode()}


def print_table(rows: Sequence[Sequence[object]]) -> None:
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print_line("  ".join(map(str.ljust, row, widths)).rstrip())


def _write(data: bytes) -> None:
    # Unbuffered, so that a full disk is an error here and not a warning at exit.
    while data:
        data = data[os.write(_STDOUT, data) :]
