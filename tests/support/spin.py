"""Checks the Promela models under tests/models with Spin."""

import os
import re
import subprocess
import tempfile

from support.tools import ROOT, find_tool

MEMORY_LIMIT_MB = 8000


def model_path(model):
    return ROOT / f"tests/models/{model}.pml"


def first_error(model, *, fault=None, large=False, **bounds):
    """Searches every state of a model, and returns Spin's first complaint, or None."""
    macros = [f"-D{name.upper()}={value}" for name, value in bounds.items()]
    if fault is not None:
        macros.append(f"-D{fault}")
    # A small search takes less time than optimising it would.
    tuning = ["-O2", "-DCOLLAPSE"] if large else ["-O0"]
    compiler = [os.environ.get("CC", "cc"), "-w", "-DSAFETY", f"-DMEMLIM={MEMORY_LIMIT_MB}"]
    with tempfile.TemporaryDirectory() as folder:
        _run([find_tool("spin"), *macros, "-a", model_path(model)], folder)
        _run([*compiler, *tuning, "pan.c", "-o", "pan"], folder)
        report = _run(["./pan", "-n", "-m100000", "-w27" if large else "-w22"], folder)
    if error := re.search(r"^pan:1: (.*)", report, re.MULTILINE):
        return error[1]
    # Spin also reports no errors when it has run out of memory or depth.
    assert "errors: 0" in report, report
    assert not re.search("not completed|too small|reached -DMEMLIM", report), report
    print(model, bounds, re.search(r"\S+ states, stored", report)[0])
    return None


def _run(command, folder):
    finished = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    return finished.stdout
