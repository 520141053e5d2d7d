"""The lists that the tests cover are the engine's own."""

import pytest

from support import catalogue
from support.native import run_case


@pytest.mark.parametrize("table", ["INDEXES", "ORDERED_INDEXES", "FLAVOURS"])
def test_the_catalogue_is_complete(table):
    names = run_case("catalogue_test", table.lower()).split()
    assert sorted(names) == sorted(getattr(catalogue, table))
