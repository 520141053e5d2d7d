"""Reads a folder's snapshot and log, and checks that together they are one unbroken history."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from gracekv_engine import FORMAT_VERSION, Engine, FileReader, FileReport, FileState
from gracekv_server.storage._folder import Listing, StorageError, StoredFile, explain_os_errors

FIRST_SEQUENCE = 1

Progress = Callable[[int, int], None]
"""Told the bytes read and the bytes in all, every few megabytes. It may raise, to give up."""


@dataclass
class History:
    reports: dict[StoredFile, FileReport] = field(default_factory=dict)
    """Of the files that belong to it, in order. Only the last can be unsealed."""

    @property
    def last(self) -> tuple[StoredFile, FileReport] | None:
        return next(reversed(self.reports.items()), None)

    @property
    def next_sequence(self) -> int:
        if self.last is None:
            return FIRST_SEQUENCE
        file, report = self.last
        return file.first_sequence if file.is_snapshot else report.next_sequence

    @property
    def needed_sequence(self) -> int:
        """How far the log must reach for the snapshot to be a true state."""
        snapshots = (report for report in self.reports.values() if report.is_snapshot)
        return max((report.durable_sequence for report in snapshots), default=0)


class DamageError(StorageError):
    """Something that was stored is wrong or missing."""

    def __init__(self, text: str, history: History) -> None:
        super().__init__(text)
        self.history = history
        """What comes before the damage. It includes the damaged file if its header is good."""


def read_history(path: Path, listing: Listing, into: Engine | None, progress: Progress) -> History:
    """Replays the folder into a recovering engine or, with None, only checks it."""
    history = History()
    with explain_os_errors(f"read the data folder {path}"):
        sizes = [(path / file.name).stat().st_size for file in listing.needed]
    for position, file in enumerate(listing.needed):
        bytes_before = sum(sizes[:position])
        file_path = path / file.name
        with (
            explain_os_errors(f"read {file_path}"),
            file_path.open("rb") as opened,
            FileReader(opened.fileno(), into) as reader,
        ):
            _check_header(file_path, file, reader.report(), history)
            while (report := reader.report()).state is FileState.READING:
                progress(bytes_before + report.good_bytes, sum(sizes))
                reader.step()
        history.reports[file] = report
        may_be_torn = not file.is_snapshot and file == listing.needed[-1]
        if report.state is not FileState.TORN or not may_be_torn:
            _check_state(file_path, report, history)
    if listing.snapshot and (
        not listing.segments or history.next_sequence <= history.needed_sequence
    ):
        raise DamageError(
            f"the log that {path / listing.snapshot.name} needs is cut short", history
        )
    return history


def _check_header(path: Path, file: StoredFile, report: FileReport, history: History) -> None:
    if report.state is not FileState.READING:
        _check_state(path, report, history)
    if StoredFile(report.first_sequence, report.is_snapshot) != file:
        raise DamageError(f"{path} is not the file that its name says", history)
    if history.last and history.last[1].store_id != report.store_id:
        raise DamageError(f"{path} belongs to another data folder", history)
    if not file.is_snapshot and file.first_sequence != history.next_sequence:
        missing = StoredFile(history.next_sequence, is_snapshot=False).name
        raise DamageError(
            f"a file is missing before {path}: expected {missing} or a snapshot", history
        )


def _check_state(path: Path, report: FileReport, history: History) -> None:
    match report.state:
        case FileState.TORN | FileState.DAMAGED:
            raise DamageError(f"{path} is damaged at offset {report.good_bytes}", history)
        case FileState.NEWER_FORMAT:
            raise StorageError(
                f"{path} has format version {report.format_version}, and this gracekv reads up to"
                f" version {FORMAT_VERSION}: upgrade it"
            )
        case FileState.UNKNOWN_INDEX:
            raise StorageError(
                f"{path} uses the index {report.unknown_index}, which needs a newer gracekv"
            )
        case FileState.UNREADABLE:
            raise StorageError(f"cannot read {path}: {os.strerror(report.error)}")
        case FileState.NO_MEMORY:
            raise StorageError(f"there is not enough memory to load {path}")
