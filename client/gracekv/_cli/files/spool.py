"""Holds a file's records on disk between checking them and writing them, one for each key."""

import sqlite3
from collections.abc import Iterator
from typing import Literal

from gracekv._cli.escapes import escape
from gracekv._cli.files.records import Record
from gracekv._cli.files.text import InputError

Keep = Literal["first", "last"]

DUPLICATES_SHOWN = 3


class Spool:
    def __init__(self, keep: Keep | None) -> None:
        """Without `keep`, a key may come again only with the same value and expiry time."""
        self.count = 0
        self.duplicates = 0
        self._keep = keep
        self._conflicts = 0
        self._duplicates_shown: list[str] = []
        self._conflicts_shown: list[str] = []
        # A database with no name is a temporary file behind a cache of 2 MiB. It is unlinked
        # from the start, so nothing is left however the process ends.
        self._database = sqlite3.connect("")
        self._database.executescript(
            "PRAGMA journal_mode = OFF;"
            "CREATE TABLE records (line INTEGER PRIMARY KEY, key BLOB UNIQUE, value, expiry)"
        )

    def add(self, record: Record) -> None:
        execute = self._database.execute
        if execute("INSERT OR IGNORE INTO records VALUES (?, ?, ?, ?)", record).rowcount:
            self.count += 1
            return
        earlier = Record(*execute("SELECT * FROM records WHERE key = ?", [record.key]).fetchone())
        self.duplicates += 1
        _show(self._duplicates_shown, earlier, record)
        if self._keep == "last":
            execute("REPLACE INTO records VALUES (?, ?, ?, ?)", record)
        elif self._keep is None and earlier._replace(line=record.line) != record:
            self._conflicts += 1
            _show(self._conflicts_shown, earlier, record)

    def check_duplicates(self) -> str | None:
        """Raises if it is unclear which value a key should get. Otherwise, says what was done."""
        if self._conflicts:
            raise InputError(
                f"duplicate keys differ in value ({_list(self._conflicts_shown, self._conflicts)}):"
                " give --duplicates first or --duplicates last"
            )
        if not self.duplicates:
            return None
        kept = f"the {self._keep}" if self._keep else "one"
        return (
            f"kept {kept} of each duplicate key ({_list(self._duplicates_shown, self.duplicates)})"
        )

    def __iter__(self) -> Iterator[Record]:
        return map(Record._make, self._database.execute("SELECT * FROM records ORDER BY line"))

    def close(self) -> None:
        self._database.close()


def _show(shown: list[str], earlier: Record, later: Record) -> None:
    if len(shown) < DUPLICATES_SHOWN:
        shown.append(f"'{escape(later.key[:80])}' on lines {earlier.line} and {later.line}")


def _list(shown: list[str], count: int) -> str:
    return ", ".join(shown) + (f", and {count - len(shown):,} more" if count > len(shown) else "")
