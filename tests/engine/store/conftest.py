import pytest

from support.catalogue import INDEXES


@pytest.fixture(params=INDEXES)
def mixed(request):
    """Options that give the two keyspaces different indexes. Each index is on each side once."""
    return {"left": request.param, "right": INDEXES[INDEXES.index(request.param) - 1]}
