"""Every generator that checks replies notices a wrong value, on every real server."""

import dataclasses
import os

import pytest

from gracekv_bench.compare._generators import H2load, Native, PythonClient, fill
from gracekv_bench.compare._servers import ETCD, GRACEKV, REDIS, VALKEY, running
from gracekv_bench.load._plan import Mix, Plan
from support.server import fast_path_flag
from support.tools import lacking

CORE = min(os.sched_getaffinity(0))
PLAN = Plan(mix=Mix(get=1), distribution="uniform", keys=200, connections=2, in_flight=2)


def unwatched(_fraction, _operations):
    pass


@pytest.mark.parametrize("product", [GRACEKV, VALKEY, REDIS, ETCD], ids=lambda each: each.name)
def test_absent_wrong_and_right_values_are_told_apart(product):
    def seen(generator, kind="get", **changes):
        plan = dataclasses.replace(PLAN, **changes)
        tally = generator(server, kind, plan, CORE).run(0.05, unwatched)
        return set(+tally.outcomes + tally.errors)

    fast_path_flag()
    if not product.find():
        lacking(product.name)
    with running(product, "--in-memory" * (product is GRACEKV), CORE, unwatched) as server:
        assert seen(Native) == {"miss"}
        scans = product in (GRACEKV, ETCD)
        if scans:
            fill(server, dataclasses.replace(PLAN, keys=99), unwatched)
            assert seen(Native, "scan", keys=100) == {"miss"}
        if product is GRACEKV and not H2load.lack(product.protocol):
            assert "hit" not in seen(H2load, value_size=2**20)
        fill(server, dataclasses.replace(PLAN, value_size=31), unwatched)
        assert seen(Native) == seen(Native, batch=5) == {"WRONG_VALUE"}
        assert not scans or seen(Native, "scan") == {"WRONG_VALUE"}
        if product in (GRACEKV, VALKEY):
            assert seen(PythonClient) == {"WRONG_VALUE"}
        fill(server, PLAN, unwatched)
        assert seen(Native, "put") == seen(Native, "put", batch=100) == {"applied"}
        assert not scans or seen(Native, "scan") == {"hit"}
        assert seen(Native) == seen(Native, batch=5) == {"hit"}
