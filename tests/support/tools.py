"""Finds the outside programs that some tests need."""

import shutil
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
VENV_BIN = Path(sys.executable).parent

# Set by --require-tools, so that CI cannot pass by skipping.
required = False

NEEDS = "needs "


def lacking(what):
    """Skips the test, naming what it needs, or fails it under --require-tools."""
    if required:
        pytest.fail(NEEDS + what)
    pytest.skip(NEEDS + what)


def lacked(skip_reports):
    """What the skipped tests asked `lacking` for. Reports, unlike globals, cross processes."""
    reasons = {report.longrepr[2].removeprefix("Skipped: ") for report in skip_reports}
    return sorted(reason.removeprefix(NEEDS) for reason in reasons if reason.startswith(NEEDS))


def find_tool(name):
    return shutil.which(name, path=VENV_BIN) or shutil.which(name) or lacking(name)
