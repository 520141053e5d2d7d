"""Memory stays flat. Every test of the store also checks that it is zero after the store's end."""

from support.native import run_case


def test_flat_through_overwrites_deletes_and_moves(mixed):
    run_case("store/memory_test", "churn", mode="plain", rcu="eer-prcu", **mixed)


def test_a_drop_gives_everything_back(mixed):
    run_case("store/memory_test", "drop", mode="plain", rcu="eer-prcu", **mixed)
