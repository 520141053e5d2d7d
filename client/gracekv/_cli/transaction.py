"""transaction: operations as JSON Lines, whose fields are the Python client's arguments."""

import inspect
from itertools import islice
from typing import Any

import click

import gracekv
from gracekv import Outcome
from gracekv._arguments import MAX_TRANSACTION_OPERATIONS
from gracekv._cli.files.json_lines import check_fields, read_objects
from gracekv._cli.files.text import InputError, Source
from gracekv._cli.options import connect, keyspace_option, shared_options
from gracekv._cli.output import CommandError, Exit, json_answer, print_json

_CLASS_NAMES = {
    "get": "GetEntry",
    "put": "Put",
    "delete": "Delete",
    "increment": "Increment",
    "move": "Move",
    "check": "Check",
}


@click.command()
@click.argument("file")
@keyspace_option(help="The keyspace of operations that name none.")
@shared_options
def transaction(file: str, keyspace: str) -> None:
    """Apply operations at one instant, all or none.

    FILE, or standard input for -, has one JSON object a line. Its "op" is get, put, delete,
    increment, move or check. The answer is always JSON.

    \b
    Example:
      gracekv transaction - <<'END'
      {"op": "increment", "key": "alice", "delta": -10, "minimum": 0}
      {"op": "increment", "key": "bob", "delta": 10}
      END
    """
    source = Source(file)
    try:
        with source:
            # One past the limit is enough to have it refused, however long the input is.
            objects = list(islice(read_objects(source.lines()), MAX_TRANSACTION_OPERATIONS + 1))
        operations = [_operation(number, dict(fields)) for number, fields in objects]
        if not operations:
            raise InputError("there are no operations")
    except InputError as error:
        raise CommandError(Exit.USAGE, f"{source.name}: {error}") from None
    answer = connect(keyspace).transaction(operations)
    print_json({"committed": answer.committed, "results": list(map(json_answer, answer.results))})
    if not answer:
        failures = [
            f"line {number} is {result.outcome}"
            for (number, fields), result in zip(objects, answer.results, strict=True)
            if fields["op"] != "get" and result.outcome is not Outcome.ABORTED
        ]
        raise CommandError(Exit.CONDITION, f"nothing was changed: {', '.join(failures)}")


def _operation(number: int, fields: dict[str, Any]) -> "gracekv.Operation[Any]":
    name = fields.pop("op", None)
    if not isinstance(name, str) or name not in _CLASS_NAMES:
        raise InputError(f'line {number}: "op" must be one of {", ".join(_CLASS_NAMES)}')
    kind: type[gracekv.Operation[Any]] = getattr(gracekv, _CLASS_NAMES[name])
    parameters = inspect.signature(kind).parameters.values()
    required = [each.name for each in parameters if each.default is each.empty]
    optional = [each.name for each in parameters if each.default is not each.empty]
    check_fields(number, fields, required, optional)
    try:
        return kind(**fields)
    except (TypeError, ValueError) as error:
        raise InputError(f"line {number}: {error}") from None
