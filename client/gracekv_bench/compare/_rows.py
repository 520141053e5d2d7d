"""What is compared, and what gracekv aims at. A new comparison is one more Row."""

import dataclasses
import math
from typing import Literal

from gracekv_bench.compare._dialects import Kind
from gracekv_bench.compare._generators import (
    Generator,
    H2load,
    Native,
    PythonClient,
    RedisBenchmark,
)
from gracekv_bench.compare._servers import ETCD, GRACEKV, REDIS, VALKEY, Product

Figure = Literal[
    "operations_per_second",
    "p99_seconds",
    "server_cpu_seconds_per_operation",
    "server_busy",
    "load_busy",
    "success_rate",
    "resident_bytes_per_key",
    "resident_growth",
    "errors",
]


@dataclasses.dataclass(frozen=True)
class Contender:
    name: str
    product: Product
    flags: str = ""
    generator: type[Generator] = Native


@dataclasses.dataclass(frozen=True)
class Goal:
    """Bounds on a contender's figure, divided by the peer's if there is one. Or on nothing."""

    contender: Contender
    peer: Contender | None
    at_least: float = -math.inf
    at_most: float = math.inf
    figure: Figure = "operations_per_second"


@dataclasses.dataclass(frozen=True)
class Row:
    name: str
    title: str
    kind: Kind
    goals: list[Goal]
    connections: int
    in_flight: int = 1
    batch: int = 1
    keys: int | None = None
    """In place of --keys."""
    soak: int = 0
    """In place of the rounds, one run of this many durations."""

    @property
    def contenders(self) -> list[Contender]:
        named = [goal.contender for goal in self.goals] + [goal.peer for goal in self.goals]
        return [each for each in dict.fromkeys(named) if each is not None]


def _gracekv(name: str, index: str, path: str = "--require-fast-path") -> Contender:
    return Contender(name, GRACEKV, f"--in-memory --index {index} {path}")


def _loaded_by(generator: type[Generator], contender: Contender, name: str = "") -> Contender:
    return dataclasses.replace(contender, generator=generator, name=name or contender.name)


def _against_both(contender: Contender, valkey_at_least: float = -math.inf) -> list[Goal]:
    return [Goal(contender, _VALKEY, valkey_at_least), Goal(contender, _REDIS)]


def _agrees_with_h2load(contender: Contender) -> Goal:
    return Goal(contender, _loaded_by(H2load, contender, f"{contender.name} by h2load"), 0.8, 1.2)


_CITRUS = _gracekv("gracekv citrus", "citrus")
_CLHT = _gracekv("gracekv clht", "clht")
_CITRUS_GRPCIO = _gracekv("gracekv citrus, grpcio", "citrus", "--no-fast-path")
_CLHT_GRPCIO = _gracekv("gracekv clht, grpcio", "clht", "--no-fast-path")
_VALKEY = Contender("valkey", VALKEY)
_REDIS = Contender("redis", REDIS)
# In etcd 3.4 every read copies a buffer that a quick fill enlarges for good. This keeps it small.
_ETCD = Contender("etcd", ETCD, "--backend-batch-limit 256")

_REDIS_BENCHMARK = _loaded_by(RedisBenchmark, _REDIS, "redis by redis-benchmark")

ROWS = [
    Row(
        "get",
        "Get, 50 connections, 1 in flight on each",
        "get",
        [*_against_both(_CITRUS, 0.75), Goal(_CITRUS, _ETCD, 4)],
        connections=50,
    ),
    Row(
        "get-pipelined",
        "Get, 8 connections, 32 in flight on each",
        "get",
        [*_against_both(_CITRUS), Goal(_CITRUS, _ETCD, 15)],
        connections=8,
        in_flight=32,
    ),
    Row(
        "get-python",
        "Get from 100 asyncio tasks: AsyncClient and redis.asyncio",
        "get",
        [Goal(_loaded_by(PythonClient, _CITRUS), _loaded_by(PythonClient, _VALKEY), 4)],
        connections=100,
    ),
    Row(
        "get-batch",
        "Get, 256 in a batch or pipeline, 8 connections",
        "get",
        [
            Goal(_CLHT, _VALKEY),
            Goal(_CLHT, _REDIS, 0.5),
            *_against_both(_CITRUS),
            Goal(_CLHT_GRPCIO, _REDIS, 0.5),
            Goal(_CITRUS_GRPCIO, _REDIS),
        ],
        connections=8,
        batch=256,
    ),
    Row(
        "put",
        "Put in memory, 50 connections, 1 in flight on each",
        "put",
        _against_both(_CITRUS),
        connections=50,
    ),
    Row(
        "put-batch",
        "Put in memory, 256 in a batch or pipeline, 8 connections",
        "put",
        [*_against_both(_CLHT), *_against_both(_CITRUS)],
        connections=8,
        batch=256,
    ),
    Row(
        "move",
        "MoveKey or RENAME, 50 connections, 1 in flight on each",
        "move",
        _against_both(_CITRUS, 0.6),
        connections=50,
    ),
    Row(
        "move-batch",
        "MoveKey or RENAME, 256 in a batch or pipeline, 8 connections",
        "move",
        [*_against_both(_CLHT, 2), *_against_both(_CITRUS, 2)],
        connections=8,
        batch=256,
    ),
    Row(
        "connections",
        "Get, 1,000 connections, in one long run",
        "get",
        [
            Goal(_CITRUS, None, at_most=0, figure="errors"),
            Goal(_CITRUS, None, at_most=0.05, figure="resident_growth"),
        ],
        connections=1000,
        soak=60,
    ),
    Row(
        "h2load",
        "The driver against h2load: one key, 50 connections, 1 in flight on each",
        "get",
        [_agrees_with_h2load(_CITRUS), _agrees_with_h2load(_CITRUS_GRPCIO)],
        connections=50,
        keys=1,
    ),
    Row(
        "h2load-pipelined",
        "The driver against h2load: one key, 8 connections, 32 in flight on each",
        "get",
        [_agrees_with_h2load(_CITRUS)],
        connections=8,
        in_flight=32,
        keys=1,
    ),
    Row(
        "redis-benchmark",
        "The driver against redis-benchmark: 8 connections, 32 in flight on each",
        "get",
        [Goal(_REDIS, _REDIS_BENCHMARK, 0.9)],
        connections=8,
        in_flight=32,
    ),
]
