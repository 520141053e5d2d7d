"""JSON Lines: one object a line, whose bytes are text or, under NAME_base64, base64."""

import base64
import json
from collections.abc import Collection, Iterable, Iterator
from typing import Any

from gracekv._cli.files.records import Record, checked_record
from gracekv._cli.files.text import InputError, Line

_BYTES_FIELDS = ("key", "new_key", "value")


def read_records(lines: Iterable[Line]) -> Iterator[Record]:
    for number, fields in read_objects(lines):
        # A listing from `scan --json` has versions, which only the server can give out.
        check_fields(number, fields, ("key", "value"), ("expire_time_ms", "version"))
        yield checked_record(number, fields["key"], fields["value"], fields.get("expire_time_ms"))


def read_objects(lines: Iterable[Line]) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each object with its line's number. Keys and values come as bytes, under their plain name."""
    decode = json.JSONDecoder(object_pairs_hook=_without_repeats).decode
    for number, text in lines:
        if not text.strip():
            continue
        try:
            if text.lstrip().startswith("["):
                raise ValueError("an array is not JSON Lines; jq -c '.[]' converts it")
            if not text.lstrip().startswith("{"):
                raise ValueError(f"'{text.strip()[:80]}' is not a JSON object")
            fields = decode(text.rstrip())
            for name, value in fields.items():
                if isinstance(value, list | dict):
                    raise ValueError(f'"{name[:80]}" holds nested JSON, which has to be a string')
            for name in _BYTES_FIELDS:
                _decode_bytes(fields, name)
        except json.JSONDecodeError as error:
            problem = f"{error.msg.removesuffix(' at')} at column {error.colno}"
            raise InputError(f"line {number} is not a whole JSON object: {problem}") from None
        except RecursionError:
            raise InputError(f"line {number} is nested too deeply") from None
        except ValueError as error:
            raise InputError(f"line {number}: {error}") from None
        yield number, fields


def check_fields(
    number: int, fields: Collection[str], required: Collection[str], optional: Collection[str]
) -> None:
    for name in fields:
        if name not in required and name not in optional:
            known = ", ".join([*required, *optional])
            raise InputError(f'line {number}: "{name[:80]}" is not one of the fields {known}')
    for name in required:
        if name not in fields:
            raise InputError(f'line {number} has no "{name}"')


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise ValueError("a field is given twice")
    return fields


def _decode_bytes(fields: dict[str, Any], name: str) -> None:
    coded_name = f"{name}_base64"
    if name in fields:
        if coded_name in fields:
            raise ValueError(f'give "{name}" or "{coded_name}", not both')
        if not isinstance(fields[name], str):
            raise ValueError(f'"{name}" must be a string, in double quotes')
        try:
            fields[name] = fields[name].encode()
        except UnicodeEncodeError:
            raise ValueError(f'"{name}" is not valid Unicode: use "{coded_name}"') from None
    elif coded_name in fields:
        try:
            fields[name] = base64.b64decode(fields.pop(coded_name), validate=True)
        except (ValueError, TypeError):
            raise ValueError(f'"{coded_name}" is not a string of base64') from None
