"""Reads the files that the command takes: bytes to lines, and lines to records."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain, dropwhile
from pathlib import PurePath

from gracekv._cli.files import json_lines, table
from gracekv._cli.files.layout import TableOptions
from gracekv._cli.files.records import Record
from gracekv._cli.files.text import InputError, Source

# Not .tsv, since the header or the rows show the delimiter more surely than a name does.
_FORMAT_OF_SUFFIX = {".jsonl": "jsonl", ".ndjson": "jsonl", ".json": "jsonl", ".csv": "csv"}


def read_records(
    source: Source,
    file_format: str | None,
    encoding: str | None,
    skip_lines: int | None,
    options: TableOptions,
    note: Callable[[str], None],
) -> Iterable[Record]:
    """Raises InputError, at once or on the way. `note` is told of anything that is left out."""
    rest = dropwhile(
        lambda line: line.number <= (skip_lines or 0) or not line.text.strip(),
        source.lines(encoding),
    )
    if (first := next(rest, None)) is None:
        return ()
    lines = chain([first], rest)
    has_table_flags = options != TableOptions()
    looks_like_json = first.text.lstrip().startswith(("{", "[{")) and not has_table_flags
    file_format = file_format or _FORMAT_OF_SUFFIX.get(PurePath(source.name).suffix.lower())
    if file_format == "jsonl" or (file_format is None and looks_like_json):
        if has_table_flags:
            raise InputError("JSON Lines has no columns; if this is a table, give --format csv")
        return json_lines.read_records(lines)
    if file_format == "tsv":
        options = replace(options, delimiter=options.delimiter or "\t")
    return table.read_records(lines, options, note, may_have_title=skip_lines is None)
