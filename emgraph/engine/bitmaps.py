"""Between lists of vertices and bitmaps of them."""

from emgraph.runtime.bits import members, set_bit
from emgraph.runtime.budget import Array
from emgraph.runtime.kernels import kernel


@kernel
def set_bits(words: Array, vertices: Array) -> None:
    for vertex in vertices:
        set_bit(words, vertex)


@kernel
def take_bits(words: Array, vertices: Array) -> None:
    """List the members in order, and leave the bitmap empty."""
    for place, vertex in enumerate(members(words, (0, 64 * len(words)))):
        vertices[place] = vertex
        words[vertex >> 6] = 0
