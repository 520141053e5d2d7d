"""Finds the outside programs that some tests need."""

import shutil
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
VENV_BIN = Path(sys.executable).parent

# Set by --require-tools, so that CI cannot pass by skipping.
required = False


def lacking(what):
    """Skips the test, naming what it needs, or fails it under --require-tools."""
    if required:
        pytest.fail(f"needs {what}")
    pytest.skip(f"needs {what}")


def find_tool(name):
    return shutil.which(name, path=VENV_BIN) or shutil.which(name) or lacking(name)
