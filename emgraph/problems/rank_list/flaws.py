"""Why some links are not disjoint lists."""

SOUND, TWO_SUCCESSORS, TWO_PREDECESSORS, CYCLE = range(4)

_PROBLEMS = {
    TWO_SUCCESSORS: "has more than one successor",
    TWO_PREDECESSORS: "has more than one predecessor",
    CYCLE: "lies on a cycle",
}


class NotLists(Exception):
    def __init__(self, flaw: int, element: int) -> None:
        self.problem = _PROBLEMS[flaw]
        self.element = element


def check_sound(flaw: int, element: int) -> None:
    if flaw != SOUND:
        raise NotLists(flaw, element)
