"""Counter-based random numbers: each is a function of (seed, purpose, counter) alone.

No generator state passes between samples, so threads and batch sizes cannot change a result.
"""

import hashlib

from emgraph.runtime.kernels import i64, step, u64


def stream_key(seed: int, purpose: str) -> int:
    """Names one of a seed's independent streams."""
    digest = hashlib.blake2b(f"{seed}/{purpose}".encode(), digest_size=8).digest()
    return u64(int.from_bytes(digest, "little"))


@step
def random_word(key: int, counter: int) -> int:
    """The stream's word at `counter`, by the SplitMix64 generator of Steele, Lea and Flood."""
    word = key + u64(counter + 1) * u64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> u64(27))) * u64(0x94D049BB133111EB)
    return word ^ (word >> u64(31))


@step
def random_below(key: int, counter: int, bound: int) -> int:
    """Uniform in range(bound), but for a bias of bound / 2^64."""
    return i64(random_word(key, counter) % u64(bound))
