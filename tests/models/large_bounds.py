"""The models within bounds that take minutes. Only `make models` collects this file."""

import pytest

from support.spin import first_error


@pytest.mark.parametrize(
    ("keys", "tree", "threads", "calls"),
    [(5, 4512, 2, 2), (3, 312, 3, 1), (5, 0, 2, 1)],
)
def test_citrus(keys, tree, threads, calls):
    bounds = {"keys": keys, "tree": tree, "threads": threads, "calls": calls}
    assert first_error("citrus", large=True, **bounds) is None


@pytest.mark.parametrize(("keys", "writes", "readers"), [(3, 2, 1), (2, 3, 1)])
def test_allegiance(keys, writes, readers):
    assert first_error("allegiance", large=True, keys=keys, writes=writes, readers=readers) is None
