"""CLHT's staged races, and what its growth costs."""

import functools

import pytest

from support.native import run_case

run_race = functools.partial(run_case, "index/clht_race_test", index="clht", rcu="eer-prcu")
run_growth = functools.partial(run_case, "index/clht_growth_test", index="clht", rcu="eer-prcu")


@pytest.mark.parametrize(
    "case",
    [
        "find_survives_an_overwrite",
        "find_ignores_a_reused_slot",
        "find_is_not_overtaken",
        "find_leaves_an_unlinked_bucket",
        "overflow_is_filled_when_linked",
    ],
)
def test_race_in_one_chain(case):
    run_race(case, hash_mask=0)


@pytest.mark.parametrize(
    "case",
    [
        "find_follows_several_resizes",
        "find_finishes_in_a_moved_chain",
        "seek_crosses_a_resize",
        "late_writer_reloads_the_table",
        "writer_waits_for_a_moving_chain",
        "paused_resize_stops_nobody_else",
    ],
)
def test_race_with_a_resize(case):
    run_race(case)


@pytest.mark.parametrize(
    "case",
    [
        "destroy_late_in_a_resize",
        "overwrites_finish_a_resize",
        "churn_takes_no_more_memory",
        "growth_waits_for_memory",
    ],
)
def test_growth(case):
    run_growth(case, mode="plain")


@pytest.mark.parametrize(("keys", "max_bytes"), [(1, 4200), (1_000_000, 20_000_000)])
def test_table_size(keys, max_bytes):
    assert int(run_growth("print_table_bytes", mode="plain", keys=keys)) <= max_bytes
