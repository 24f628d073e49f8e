"""Joining consecutive busy links into roads, so that one bridge does not fill a whole table.

A road goes on through a vertex where two links are about equally loaded, and all the others there
carry little. So it passes ramps and side streets, and ends at a real junction or at a hub.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_ALIKE = 0.7  # the lesser load of two consecutive links, as a share of the greater
_FADED = 0.5  # the least load on a road, as a share of its greatest
_THROUGH = 0.8  # their share of all that the links at their common vertex carry


class Link(NamedTuple):
    src: int  # indices
    dst: int
    load: float  # what it is ranked and coloured by
    amount: float  # what it carries
    alarming: bool = False  # a road is so from end to end, or nowhere
    figures: tuple[float | None, ...] = ()  # more for its row in a table


class Road(NamedTuple):
    worst: Link
    vertices: list[int]  # in the direction of `worst`


def roads_of(links: Sequence[Link], most: int, join: bool = True) -> list[Road]:
    """The first roads. `links` come worst first, with at most one between two vertices."""
    meeting: dict[int, list[Link]] = defaultdict(list)
    for link in links if join else ():
        meeting[link.src].append(link)
        meeting[link.dst].append(link)
    taken: set[Link] = set()

    def beyond(link: Link, vertex: int) -> Iterator[int]:
        least = _FADED * link.load
        while (onward := _onward(link, meeting[vertex])) and onward not in taken:
            if onward.load < least:
                return
            taken.add(link := onward)
            vertex = link.dst if link.src == vertex else link.src
            yield vertex

    roads: list[Road] = []
    for link in links:
        if link not in taken and len(roads) < most:
            taken.add(link)
            ahead, behind = list(beyond(link, link.dst)), list(beyond(link, link.src))
            roads.append(Road(link, [*behind[::-1], link.src, link.dst, *ahead]))
    return roads


def _onward(link: Link, meeting: list[Link]) -> Link | None:
    other = max((it for it in meeting if it is not link), key=lambda it: it.amount, default=None)
    if other is None or other.alarming != link.alarming:
        return None
    alike = min(link.load, other.load) >= _ALIKE * max(link.load, other.load)
    through = link.amount + other.amount >= _THROUGH * sum(it.amount for it in meeting)
    return other if alike and through else None
