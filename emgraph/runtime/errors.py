"""The errors that reach users. Each message gives the cause and the remedy."""

import difflib
from collections.abc import Iterable, Sequence


class EmgraphError(Exception):
    """Anything that emgraph refuses or fails to do."""

    exit_code = 1


class UsageError(EmgraphError):
    """An option is missing, malformed or contradicts another."""

    exit_code = 2


class NoSuchVertexError(EmgraphError):
    """An id names no vertex of the graph."""


class NoRouteError(EmgraphError):
    """No route joins the vertices in the way that was asked for."""


class LockedError(EmgraphError):
    """Another run is writing the same store."""

    exit_code = 75


class BudgetError(EmgraphError):
    """The job cannot fit in the memory it was given."""


class VerificationError(EmgraphError):
    """A result lacks one of its defining properties."""

    def __init__(self, problem: str) -> None:
        super().__init__(
            f"verification failed: {problem}. Delete the store's index folder and run again; "
            "if that fails too, please report it."
        )


def printable(text: object) -> str:
    """Users' text with control characters escaped, so that a terminal shows it as text."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def near_matches(word: str, known: Iterable[str]) -> str:
    """A sentence that suggests the known words closest to `word`; empty if none is close."""
    by_folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold(), by_folded, n=3)
    return f" Did you mean {' or '.join(repr(by_folded[c]) for c in close)}?" if close else ""


def check_choice(option: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise UsageError(f"{option} must be one of {', '.join(choices)}, not {value!r}.")


def check_whole(option: str, value: object, least: int, most: int = 2**63 - 1) -> None:
    whole = hasattr(value, "__index__") and not isinstance(value, bool)
    if not whole or not least <= value <= most:  # type: ignore[operator]
        unlimited = most == 2**63 - 1 and not (whole and value > most)  # type: ignore[operator]
        span = f"of at least {least}" if unlimited else f"from {least} to {most}"
        raise UsageError(f"{option} must be a whole number {span}, not {value!r}.")
