"""Draws key numbers, in constant memory and with one expression for each key."""

import math
import random
from collections.abc import Callable
from itertools import repeat

from gracekv_bench.load._plan import Distribution

DrawKeys = Callable[[int], list[int]]
"""Returns that many key numbers."""

# As YCSB does, draw from a fixed, huge number of ranks and fold them onto the keys, so that the
# normalising sum is a constant.
_RANKS = 1e10
_SKEW = 0.99
_ZETA = 26.46902820178302  # the sum of rank ** -_SKEW over all ranks


def key_drawer(distribution: Distribution, keys: int, source: random.Random) -> DrawKeys:
    return {"uniform": _uniform, "zipfian": _zipfian}[distribution](keys, source.random)


def _uniform(keys: int, draw: Callable[[], float]) -> DrawKeys:
    return lambda count: [math.floor(draw() * keys) for _ in repeat(None, count)]


def _zipfian(keys: int, draw: Callable[[], float]) -> DrawKeys:
    """The method of Gray and others: exact for two ranks, and a closed form for the rest."""
    first = 1 / _ZETA
    first_two = (1 + 2**-_SKEW) / _ZETA
    slope = (1 - (2 / _RANKS) ** (1 - _SKEW)) / (1 - first_two)
    base = 1 - slope
    power = 1 / (1 - _SKEW)
    stride = _scattering_stride(keys)
    return lambda count: [
        (
            math.floor(_RANKS * (base + slope * u) ** power) + 1
            if (u := draw()) >= first_two
            else (1 if u < first else 2)
        )
        * stride
        % keys
        for _ in repeat(None, count)
    ]


def _scattering_stride(keys: int) -> int:
    """A multiplier that reaches every key, and puts neighbouring ranks far apart."""
    stride = round(keys * (math.sqrt(5) - 1) / 2)
    while math.gcd(stride, keys) != 1:
        stride += 1
    return stride
