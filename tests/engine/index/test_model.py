"""Each index against a model, on one thread."""

import functools

import pytest

from support.catalogue import INDEXES
from support.native import run_case

pytestmark = pytest.mark.parametrize("index", INDEXES)

run_model = functools.partial(run_case, "index/model_test", rcu="eer-prcu")

COLLIDING_HASH_MASKS = {
    "one hash": 0,
    "top bits alone": 0xF000_0000_0000_0000,
    "low bits alone": 0xFF,
    "both ends": 0xC000_0000_0000_0003,
}


@pytest.mark.parametrize(("seed", "keys"), [(1, 3), (2, 20), (3, 200), (4, 3000)])
def test_random_operations(index, seed, keys):
    run_model("random_numbered", index=index, seed=seed, keys=keys)


def test_keys_of_awkward_shapes(index):
    run_model("random_awkward", index=index, keys=800)


def test_ascending_and_descending_loads(index):
    run_model("sorted_loads", index=index, keys=3000)


@pytest.mark.parametrize("collisions", COLLIDING_HASH_MASKS)
def test_colliding_hashes(index, collisions):
    run_model("random_numbered", index=index, keys=150, hash_mask=COLLIDING_HASH_MASKS[collisions])
