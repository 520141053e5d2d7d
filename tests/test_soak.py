"""The soak's own promises. The programs that it runs have their tests under engine/."""

import itertools
import re

import pytest

import soak
from support.native import run_case


def test_every_program_runs():
    assert [soak.run_trial(number) for number in range(len(soak.PROGRAMS))] == [None] * len(
        soak.PROGRAMS
    )


def test_it_stops_when_its_time_is_up(capsys):
    soak.soak(0, itertools.count())
    assert capsys.readouterr().out.endswith(" s: 1 passed\n")


def test_a_failure_names_a_trial_that_repeats_it(monkeypatch):
    def torture_a_broken_flavour(program, case, **options):
        return run_case(program, "never_waits", **options | {"mode": "plain", "waits": 10**7})

    monkeypatch.setattr(soak, "run_case", torture_a_broken_flavour)
    with pytest.raises(SystemExit, match="outlived a wait") as stopped:
        soak.soak(600, itertools.count(soak.PROGRAMS.index(soak.torture_flavour)))
    number = int(re.search(r"make soak TRIAL=(\d+)", stopped.value.code)[1])
    assert "outlived a wait" in soak.run_trial(number)
