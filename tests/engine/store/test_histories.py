"""Concurrent histories of the store are linearizable."""

import pytest

from support.catalogue import FLAVOURS
from support.histories import record_history
from support.linearizability import assert_linearizable, overlaps
from support.native import SANITIZERS, run_case


def judge(**options):
    history = record_history(**options)
    assert overlaps(history)
    assert_linearizable(history)


@pytest.mark.parametrize("rcu", FLAVOURS)
def test_pair(mixed, rcu):
    judge(mode="plain", rcu=rcu, seed=FLAVOURS.index(rcu), **mixed)


@pytest.mark.parametrize("mode", SANITIZERS)
@pytest.mark.parametrize("hash_mask", [2**64 - 1, 1], ids=["spread", "two-stripes"])
def test_under_sanitizers(mixed, mode, hash_mask):
    judge(mode=mode, rcu="eer-prcu", hash_mask=hash_mask, **mixed)


def test_a_get_does_not_overtake_the_put_before_it(mixed):
    run_case("store/ordering_test", "put_then_get", mode="plain", rcu="eer-prcu", **mixed)
