"""Reads what a run of the gracekv command left."""


def seen(finished):
    return finished.returncode, finished.stdout, finished.stderr


def complaint(finished, exit_code):
    """The one line of a command that failed and printed no answer."""
    assert (finished.returncode, finished.stdout) == (exit_code, b"")
    (line,) = finished.stderr.decode().splitlines()
    assert line.startswith("gracekv: ")
    return line
