"""Deferred freeing, the two domains, and the histograms of waits."""

import pytest

from support.catalogue import FLAVOURS
from support.native import run_case


@pytest.mark.parametrize("rcu", FLAVOURS)
@pytest.mark.parametrize(
    "case",
    [
        "stalled_reader_bounds_blocks",
        "stalled_reader_bounds_bytes",
        "one_section_may_retire_many_batches",
        "destroy_frees_the_rest",
        "search_wait_ignores_reclaim_sections",
        "histograms_time_the_real_waits",
    ],
)
def test_thread(rcu, case):
    run_case("rcu/thread_test", case, rcu=rcu)
