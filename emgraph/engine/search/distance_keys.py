"""Distances as unsigned keys that sort like them: the integer itself, or a float's bits."""

from typing import Any

import numpy as np

from emgraph.engine.search.lengths import LONGEST, ties
from emgraph.runtime.budget import Array
from emgraph.runtime.intrinsics import bits_of_float, float_from_bits
from emgraph.runtime.kernels import i64, step, u64
from emgraph.runtime.policies import hook

NO_KEY = 2**64 - 1  # an offer of it improves on nothing
_INFINITY = 0x7FF << 52


def unreached(keys: Array) -> int:
    return int(np.iinfo(keys.dtype).max)


def ceiling(key_type: np.dtype, length_type: np.dtype) -> int:
    """The key of every distance that is too large to hold."""
    return _INFINITY if length_type.kind == "f" else min(np.iinfo(key_type).max - 1, LONGEST)


def lengths_of(keys: Array, length_type: np.dtype) -> Array:
    return keys.astype(np.uint64, copy=False).view(length_type)


def key_for(length: float, length_type: np.dtype) -> int:
    return int(np.array(length, length_type).view(np.uint64))


@step
def length_in(key: int, weight: Any) -> Any:
    """A key as a length, of the kind that `weight` is."""
    if isinstance(weight, float):
        return float_from_bits(i64(key))
    return i64(key)


@step
def longer(key: int, weight: Any, most: int) -> int:
    """The key of a distance plus a weight, or `most` if that is less."""
    if isinstance(weight, float):
        return u64(bits_of_float(float_from_bits(i64(key)) + weight))
    return min(key + u64(weight), most)


@hook
def offered(policy: Any, tail: int, key: int, head: int, weight: Any, most: int) -> tuple[int, int]:
    """Where an arc leads from a tail that has this key, and the key that it offers there.

    A policy may change both. Its offer must be at least `key`, and must not fall as `key` rises.
    """
    return i64(head), longer(key, weight, most)


@step
def is_tight(near: int, weight: Any, far: int) -> bool:
    """Whether a weight leads from one key to another, which is no less."""
    if isinstance(weight, float):
        return ties(float_from_bits(i64(near)) + weight, float_from_bits(i64(far)))
    return far - near == u64(weight)


@step
def weight_bits(weight: Any) -> int:
    if isinstance(weight, float):
        return u64(bits_of_float(weight + 0.0))
    return u64(weight)
