"""What the commands ask of their own process: open files, output, and an exit."""

import resource
import sys
from collections.abc import Iterable
from typing import NoReturn

import click

from gracekv._cli.escapes import printable
from gracekv._cli.output import Exit, print_line

_SPARE_FILES = 64


def allow_connections(connections: int) -> None:
    """Raises the soft limit on open files, which is often only 1,024. Children inherit it."""
    needed = connections + _SPARE_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= hard < needed:
        raise click.UsageError(
            f"{connections:,} connections need {needed:,} open files; the limit is {hard:,}"
        )
    if 0 <= soft < needed:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))


def print_lines(lines: Iterable[str]) -> None:
    try:
        print_line("\n".join(map(printable, lines)))
    except OSError as error:
        fail(f"standard output: {error.strerror}", Exit.USAGE)


def fail(why: object, exit_code: int) -> NoReturn:
    click.echo(f"Error: {printable(str(why))}", err=True)
    sys.exit(exit_code)
