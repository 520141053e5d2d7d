"""What is particular to the flavours without predicates."""

import pytest

from support.native import run_case

BATCHING = ["tree", "urcu"]
CASES = {
    "waiters_are_independent": ["counter", "epoch", "time"],
    "waiters_take_turns": BATCHING,
    "a_batch_shares_one_period": BATCHING,
    "a_follower_waits_for_the_period": BATCHING,
    "a_latecomer_needs_a_new_period": BATCHING,
    "a_stale_epoch_is_awaited": ["epoch", "urcu"],
    "the_monotonic_clock_serves": ["time"],
    "trees_of_every_size_hold_every_reader": ["tree"],
    "a_reader_that_missed_its_bit_is_swept": ["tree"],
    "readers_may_leave_while_bits_are_set": ["tree"],
}


@pytest.mark.parametrize(("case", "rcu"), [(case, rcu) for case in CASES for rcu in CASES[case]])
def test_staged(case, rcu):
    run_case("rcu/classic_test", case, rcu=rcu)


def test_a_deep_tree_orders_its_readers():
    options = {"rcu": "tree", "spacing": 25, "waits": 100}
    assert run_case("rcu/torture_test", "intact", mode="tsan", **options) == "sound\n"
