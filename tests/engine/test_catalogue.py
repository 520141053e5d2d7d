"""The lists that the tests cover are the engine's own."""

from support.catalogue import FLAVOURS
from support.native import run_case


def test_flavours():
    assert sorted(run_case("catalogue_test", "flavours").split()) == sorted(FLAVOURS)
