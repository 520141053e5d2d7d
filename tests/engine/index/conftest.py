import pytest

from support.catalogue import INDEXES
from support.native import run_case


@pytest.fixture(params=INDEXES)
def index(request):
    if request.param not in run_case("catalogue_test", "indexes").split():
        pytest.skip(f"the engine has no {request.param} yet")
    return request.param
