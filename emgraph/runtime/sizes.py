"""Byte counts as people write and read them."""

import re

from emgraph.runtime.errors import UsageError

KIB = 1 << 10
MIB = 1 << 20
GIB = 1 << 30
PAGE = 4 * KIB

_SIZE = re.compile(r"(\d+\.?\d*|\.\d+)\s*(?:([kmgt])(i?)(b?)|b?)")


def parse_size(option: str, value: int | str) -> int:
    """`4GB` is decimal; `4GiB` and `4g` are binary; a bare number is bytes."""
    match = _SIZE.fullmatch(str(value).strip().lower())
    if not match:
        raise UsageError(f"{option} {value!r} is not a size. Write it like 512MiB, 4GB or 4g.")
    number, prefix, binary, byte = match.groups()
    base = 1000 if byte and not binary else 1024
    return int(float(number) * base ** ("kmgt".index(prefix) + 1 if prefix else 0))


def format_size(size: float) -> str:
    for unit in ("B", "KiB", "MiB", "GiB"):
        if size < 1024:
            return f"{size:.4g} {unit}"
        size /= 1024
    return f"{size:.4g} TiB"


def ceil_div(amount: int, unit: int) -> int:
    return -(-amount // unit)


def floor_power_of_two(number: int) -> int:
    return 1 << (max(int(number), 1).bit_length() - 1)


def clamp(value: int, least: int, most: int) -> int:
    return max(least, min(value, most))
