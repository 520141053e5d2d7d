"""Runs the C compiler with the engine's headers in reach."""

import subprocess

from support.tools import ROOT, find_tool

SOURCE = ROOT / "engine/src"


def cc(*arguments, source=""):
    flags = ["-std=c11", "-D_GNU_SOURCE", f"-I{SOURCE}", f"-I{ROOT}/engine/include"]
    command = [find_tool("cc"), *flags, *arguments]
    return subprocess.run(command, input=source, capture_output=True, text=True)
