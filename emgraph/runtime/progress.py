"""Progress on standard error: bars on a terminal, a plain line now and then in a log."""

import contextlib
import importlib.util
import sys
import time
from collections.abc import Iterator
from typing import Any

from emgraph.runtime.compile_clock import compile_seconds
from emgraph.runtime.errors import printable

_LOG_EVERY_SECONDS = 10.0
_LEAST_SECONDS, _LEAST_SHARE = 1.0, 0.002  # of work, before its pace is believed


class Task:
    """One phase of a run. This base class shows nothing."""

    def __init__(self, title: str, total: float | None) -> None:
        self.title = title
        self.total = total
        self.done = 0.0
        self.detail = ""

    def advance(self, amount: float, detail: str | None = None) -> None:
        self.done += amount
        if detail is not None:
            self.detail = detail
        self._show()

    def _show(self) -> None:
        pass


class _Pace:
    """How long the rest of a task will take, by its speed since its first step.

    That step includes the set-up, and time in the compiler is left out too.
    """

    def __init__(self) -> None:
        self._first: tuple[float, float] | None = None

    def seconds_left(self, done: float, total: float | None) -> float | None:
        """None until enough has been seen to tell."""
        now = time.monotonic() - compile_seconds()
        if self._first is None:
            self._first = now, done
        seconds, gained = now - self._first[0], done - self._first[1]
        if not total or seconds < _LEAST_SECONDS or gained < _LEAST_SHARE * total:
            return None
        return seconds * max(total - done, 0) / gained


class _LoggedTask(Task):
    def __init__(self, title: str, total: float | None) -> None:
        super().__init__(title, total)
        self._shown, self._pace = time.monotonic(), _Pace()

    def _show(self) -> None:
        now, left = time.monotonic(), self._pace.seconds_left(self.done, self.total)
        if now - self._shown < _LOG_EVERY_SECONDS:
            return
        self._shown = now
        done = f"{min(self.done / self.total, 1):.0%}" if self.total else f"{self.done:,.0f}"
        parts = filter(None, [done, _in_words(left), self.detail])
        print(f"{self.title}: {', '.join(parts)}", file=sys.stderr)


class _BarTask(Task):
    def __init__(self, title: str, total: float | None, bars: Any) -> None:
        super().__init__(title, total)
        self._bars, self._pace = bars, _Pace()
        self.bar = bars.add_task(title, total=total, left="", detail="")

    def _show(self) -> None:
        left = _in_words(self._pace.seconds_left(self.done, self.total))
        self._bars.update(
            self.bar, total=self.total, completed=self.done, left=left, detail=self.detail
        )


def _in_words(seconds: float | None) -> str:
    if seconds is None:
        return ""
    unit, size = ("s", 1) if seconds < 120 else ("min", 60) if seconds < 7200 else ("h", 3600)
    return f"about {seconds / size:.0f} {unit} left"


class Progress:
    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._bars: Any = None
        self._said: set[str] = set()

    def note(self, message: str) -> None:
        """Say something once."""
        if not self._quiet and message not in self._said:
            self._said.add(message)
            print(printable(message), file=sys.stderr)

    @contextlib.contextmanager
    def task(self, title: str, total: float | None = None) -> Iterator[Task]:
        if self._quiet:
            yield Task(title, total)
        # Bars wrap standard error, and older versions of rich then deny that it is a terminal.
        elif self._bars is None and not _can_draw_bars():
            yield _LoggedTask(printable(title), total)
        else:
            bars = self._bars = self._bars or _start_bars()
            task = _BarTask(printable(title), total, bars)
            try:
                yield task
            finally:
                bars.remove_task(task.bar)

    def close(self) -> None:
        if self._bars is not None:
            self._bars.stop()
            self._bars = None


def _can_draw_bars() -> bool:
    if "ipykernel" in sys.modules and not sys.stderr.isatty():
        return importlib.util.find_spec("ipywidgets") is not None
    return sys.stderr.isatty()


def _start_bars() -> Any:
    from rich import progress
    from rich.console import Console

    bars = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[left]}", markup=False),
        progress.TextColumn("{task.fields[detail]}", markup=False),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    bars.start()
    return bars
