"""Power cuts under mixed load, snapshots, and recovery from kill -9."""

import pytest

from support.crashes import power_trial


@pytest.mark.parametrize(("fsync", "cuts"), [("always", 150), ("never", 60)])
def test_every_cut_recovers_with_all_that_was_promised(tmp_path, fsync, cuts):
    power_trial(tmp_path, 3, 1, fsync, cuts=cuts)
