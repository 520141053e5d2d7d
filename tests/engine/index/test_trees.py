"""Staged races in the trees."""

import pytest

from support.catalogue import FLAVOURS
from support.native import SANITIZERS, run_case

CITRUS_CASES = [
    "insert_below_a_moved_successor",
    "insert_below_a_rotated_turn",
    "insert_ahead_of_the_successor",
    "replace_a_copied_successor",
    "replace_during_a_removal",
    "removal_waits_for_a_search_for_the_successor",
    "removal_ignores_other_searches",
    "finds_finish_at_every_step_of_a_removal",
    "successor_is_the_right_child",
    "seek_past_a_moved_successor",
    "seek_whose_left_turn_is_removed",
    "retrying_seek_does_not_hold_up_a_removal",
]
BST_TK_CASES = [
    "version_outlasts_65536_writes",
    "failed_removal_releases_its_locks",
    "write_under_a_removed_router",
    "removals_of_two_siblings",
    "insert_beside_a_removal",
    "router_outlives_its_leaf",
    "seek_towards_a_removed_router",
]
RBTREE_CASES = [
    "readers_across_a_diag",
    "readers_across_a_zig",
    "readers_across_a_swap",
    "readers_across_a_lift",
    "seek_that_turned_at_a_copied_node",
    "only_a_swap_waits",
    "writers_take_turns",
]
AVL_TREES = ["citrus", "bst-tk"]
AVL_CASES = [
    "reader_in_a_rotated_node",
    "writer_in_a_rotated_node",
    "finds_finish_at_every_step_of_a_rotation",
    "stalled_writers_leave_a_strict_tree",
]


@pytest.mark.parametrize("mode", SANITIZERS)
@pytest.mark.parametrize("rcu", ["eer-prcu", "d-prcu", "deer-prcu"])
@pytest.mark.parametrize("case", CITRUS_CASES)
def test_citrus(case, rcu, mode):
    run_case("index/citrus_test", case, mode=mode, index="citrus", rcu=rcu)


@pytest.mark.parametrize("mode", SANITIZERS)
@pytest.mark.parametrize("case", BST_TK_CASES)
def test_bst_tk(case, mode):
    run_case("index/bst_tk_test", case, mode=mode, index="bst-tk", rcu="eer-prcu")


@pytest.mark.parametrize("tree", AVL_TREES)
@pytest.mark.parametrize("case", AVL_CASES)
def test_rebalancing(case, tree):
    run_case("index/avl_test", case, index=tree, rcu="eer-prcu")


@pytest.mark.parametrize("tree", AVL_TREES)
def test_audit_rejects_an_unbalanced_tree(tree):
    with pytest.raises(AssertionError, match="unbalanced or has the wrong height"):
        run_case("index/avl_test", "audit_a_stalled_write", index=tree, rcu="eer-prcu")


@pytest.mark.parametrize("case", RBTREE_CASES)
def test_rbtree(case):
    run_case("index/rbtree_test", case, index="rbtree", rcu="eer-prcu")


@pytest.mark.parametrize("mode", SANITIZERS)
@pytest.mark.parametrize("rcu", FLAVOURS)
def test_rbtree_swap_waits_for_a_find_of_the_successor(rcu, mode):
    run_case("index/rbtree_test", "swap_waits_for_a_find", mode=mode, index="rbtree", rcu=rcu)


@pytest.mark.parametrize(
    ("case", "fault"),
    [
        ("audit_two_reds", "a red node has a red child"),
        ("audit_uneven_blacks", "black heights differ"),
        ("audit_swapped_children", "keys are out of order"),
    ],
)
def test_audit_rejects_a_damaged_rbtree(case, fault):
    with pytest.raises(AssertionError, match=fault):
        run_case("index/rbtree_test", case, index="rbtree", rcu="eer-prcu")


def test_appending_keeps_citrus_sound():
    run_case("index/model_test", "appends", index="citrus", rcu="eer-prcu", keys=1500)
