"""CSV and TSV. A cell is text, and is stored as its UTF-8."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, dropwhile

from gracekv._cli.files.layout import Layout, Row, TableOptions, find_layout, split_rows
from gracekv._cli.files.records import Record, checked_record
from gracekv._cli.files.text import InputError, Line

SAMPLE_LINES = 100
SAMPLE_CHARACTERS = 1 << 20

_EXCEL_DELIMITER = re.compile(r'sep=([^"\r\n])[\r\n]*')


def read_records(
    lines: Iterator[Line],
    options: TableOptions,
    note: Callable[[str], None],
    *,
    may_have_title: bool,
) -> Iterator[Record]:
    """`lines` starts with one that is not blank."""
    sample = _take_sample(lines)
    if (declared := _EXCEL_DELIMITER.fullmatch(sample[0].text)) and sample[1:]:
        options = replace(options, delimiter=options.delimiter or declared[1])
        del sample[0]
    layout = find_layout(sample, options, may_have_title)
    start = layout.first.line
    if layout.has_header and start > sample[0].number:
        note(f"the header is on line {start}; what is above it is left out")
    table = dropwhile(lambda line: line.number < start, chain(sample, lines))
    rows = split_rows(table, layout.delimiter, options)
    if layout.has_header:
        next(rows)
    # Space around a value may well be meant, unless the first row is spaced out in the same way.
    is_spaced = any(map(_is_padded, layout.first.cells))
    filled = empty = 0
    value = ""
    for row in rows:
        _check_shape(row, layout)
        key, value = row.cells[layout.key_index], row.cells[layout.value_index]
        if options.trim:
            key, value = key.strip(), value.strip()
        elif options.trim is None and (_is_padded(key) or (is_spaced and _is_padded(value))):
            cell = key if _is_padded(key) else value
            raise InputError(
                f"line {row.line}: '{cell[:80]}' has space around it:"
                " give --trim to remove such space, or --no-trim to keep it"
            )
        yield checked_record(row.line, key, value)
        filled, empty = filled + bool(value), empty + (not value)
    if filled and empty == 1 and not value:
        note(f"only the last row, '{key[:80]}', has no value; if it is a footer, delete that key")


def _take_sample(lines: Iterator[Line]) -> list[Line]:
    sample, characters = [], 0
    for line in lines:
        sample.append(line)
        characters += len(line.text)
        if len(sample) == SAMPLE_LINES or characters > SAMPLE_CHARACTERS:
            break
    return sample


def _check_shape(row: Row, layout: Layout) -> None:
    first, width = layout.first, len(layout.first.cells)
    is_short = len(row.cells) <= max(layout.key_index, layout.value_index)
    if is_short or any(row.cells[width:]):
        advice = "" if is_short else f"; a cell that holds {layout.delimiter!r} needs quotes"
        raise InputError(
            f"line {first.line} has {width} cells, but line {row.line} has {len(row.cells)}{advice}"
        )
    if layout.has_header and row.cells == first.cells:
        raise InputError(
            f"line {row.line} repeats the header: remove it or, if it is data,"
            f" give --no-header --skip-lines {first.line}"
        )


def _is_padded(cell: str) -> bool:
    return cell != cell.strip()
