"""get, put, delete and move."""

import os

import click

from gracekv import Outcome, Result
from gracekv._arguments import MAX_VALUE_BYTES
from gracekv._cli.escapes import escape, unescape
from gracekv._cli.options import connect, keyspace_option, shared_options, wants_json
from gracekv._cli.output import CommandError, Exit, json_field, print_json, print_value

_STDIN = 0

_escaped_option = click.option(
    "-e", "--escaped", is_flag=True, help=r"Read \\, \n, \r, \t and \xNN in arguments as bytes."
)


@click.command()
@click.argument("key")
@keyspace_option()
@_escaped_option
@shared_options
def get(key: str, keyspace: str, escaped: bool) -> None:
    """Print a key's value.

    A pipe or a file gets its exact bytes, with no newline added.

    \b
    Examples:
      gracekv get greeting
      gracekv get -k images logo > logo.png
      gracekv get --json greeting    # with its version
    """
    name = _bytes(key, escaped)
    entry = connect().get_entry(name, keyspace=keyspace)
    if entry is None:
        if wants_json():
            print_json({"found": False})
        raise CommandError(Exit.CONDITION, f"{_describe(name, keyspace)} does not exist")
    if wants_json():
        print_json({"found": True, **json_field("value", entry.value), "version": entry.version})
    else:
        print_value(entry.value)


@click.command()
@click.argument("key")
@click.argument("value")
@keyspace_option()
@click.option(
    "--if-version", type=int, metavar="N", help="Only if the key has this version; 0 for absent."
)
@_escaped_option
@shared_options
def put(key: str, value: str, keyspace: str, if_version: int | None, escaped: bool) -> None:
    """Create or replace a key.

    A VALUE of - is read from standard input.

    \b
    Examples:
      gracekv put greeting hello
      gracekv put -k images logo - < logo.png
      gracekv put --if-version 0 leader node-1    # only if there is none
      gracekv put -- balance -20
    """
    name = _bytes(key, escaped)
    data = _read_standard_input() if value == "-" else _bytes(value, escaped)
    result = connect().put(name, data, keyspace=keyspace, if_version=if_version)
    _report(result, _describe(name, keyspace), if_version)


@click.command()
@click.argument("key")
@keyspace_option()
@click.option("--if-version", type=int, metavar="N", help="Only if the key has this version.")
@_escaped_option
@shared_options
def delete(key: str, keyspace: str, if_version: int | None, escaped: bool) -> None:
    """Remove a key.

    \b
    Examples:
      gracekv delete greeting
      gracekv delete -k images logo
    """
    name = _bytes(key, escaped)
    result = connect().delete(name, keyspace=keyspace, if_version=if_version)
    _report(result, _describe(name, keyspace), if_version)


@click.command()
@click.argument("key")
@click.argument("new_key", required=False)
@keyspace_option("--from", help="The source's keyspace.")
@click.option("--to", metavar="NAME", help="The destination's keyspace.  [default: the source's]")
@click.option("--overwrite", is_flag=True, help="Replace the destination if it exists.")
@click.option("--if-version", type=int, metavar="N", help="Only if the source has this version.")
@click.option("--return-value", is_flag=True, help="Print the value that was moved.")
@_escaped_option
@shared_options
def move(
    key: str,
    new_key: str | None,
    keyspace: str,
    to: str | None,
    overwrite: bool,
    if_version: int | None,
    return_value: bool,
    escaped: bool,
) -> None:
    """Atomically move a value to another key or keyspace.

    \b
    Examples:
      gracekv move draft final --overwrite
      gracekv move job-7 --from pending --to running --return-value
    """
    if new_key is None and to is None:
        raise click.UsageError("Missing a destination: give NEW_KEY, --to or both.")
    name = _bytes(key, escaped)
    new_name = name if new_key is None else _bytes(new_key, escaped)
    result = connect().move(
        name,
        new_name,
        from_keyspace=keyspace,
        to_keyspace=to,
        overwrite=overwrite,
        if_version=if_version,
        return_value=return_value,
    )
    if result.outcome is Outcome.ALREADY_EXISTS:
        _report(result, _describe(new_name, to or keyspace), if_version)
    else:
        _report(result, _describe(name, keyspace), if_version)


COMMANDS = [get, put, delete, move]


def _bytes(argument: str, escaped: bool) -> bytes:
    as_typed = os.fsencode(argument)
    try:
        return unescape(as_typed) if escaped else as_typed
    except ValueError as error:
        raise CommandError(Exit.USAGE, f"in '{argument[:80]}', {error}") from None


def _read_standard_input() -> bytes:
    try:
        with open(_STDIN, "rb", closefd=False) as stream:
            # One byte past the limit is enough to have it refused, however long the input is.
            return stream.read(MAX_VALUE_BYTES + 1)
    except OSError as error:
        raise CommandError(Exit.USAGE, f"standard input: {error.strerror}") from None


def _describe(key: bytes, keyspace: str) -> str:
    return f"key '{escape(key)}' in keyspace '{keyspace}'"


def _report(result: Result, subject: str, if_version: int | None) -> None:
    """Prints a write's answer. If it was not applied, fails with what is wrong with `subject`."""
    if wants_json():
        version = {"version": result.version} if result.version else {}
        value = {} if result.value is None else json_field("value", result.value)
        print_json({"outcome": result.outcome, **version, **value})
    elif result.value is not None:
        print_value(result.value)
    if not result:
        problem = {
            Outcome.NOT_FOUND: "does not exist",
            Outcome.ALREADY_EXISTS: "already exists",
            Outcome.VERSION_MISMATCH: f"does not have version {if_version}",
        }[result.outcome]
        raise CommandError(Exit.CONDITION, f"{subject} {problem}")
