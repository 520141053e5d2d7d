"""Runs gracekv-bench as a process."""

import contextlib
import subprocess

from support.server import clean_environment
from support.tools import VENV_BIN


@contextlib.contextmanager
def bench_process(arguments, *, cwd=None, stderr=subprocess.PIPE, **variables):
    with subprocess.Popen(
        [VENV_BIN / "gracekv-bench", *arguments],
        cwd=cwd,
        env=clean_environment(TERM="xterm", **variables),
        stdout=subprocess.PIPE,
        stderr=stderr,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(process, exit_code):
    output, messages = process.communicate(timeout=240)
    assert process.returncode == exit_code, messages
    assert "Traceback" not in messages
    return output, messages
