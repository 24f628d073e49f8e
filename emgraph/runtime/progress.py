"""Progress on standard error: bars on a terminal, a plain line now and then in a log.

A notebook shows a long call's progress unasked, in one line that goes when the call ends.
"""

import contextlib
import contextvars
import datetime
import importlib.util
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from emgraph.runtime.compile_clock import compile_seconds
from emgraph.runtime.errors import printable

_LOG_EVERY_SECONDS = 10.0
_LEAST_SECONDS, _LEAST_SHARE = 1.0, 0.002  # of work, before its pace is believed
_NOTEBOOK_AFTER_SECONDS, _NOTEBOOK_EVERY_SECONDS = 2.0, 0.5

_stamping = contextvars.ContextVar("stamping", default=False)


@contextlib.contextmanager
def timestamps() -> Iterator[None]:
    """The lines that runs within this block log start with the time."""
    token = _stamping.set(True)
    try:
        yield
    finally:
        _stamping.reset(token)


def stamped(line: str, stamping: bool | None = None) -> str:
    if not (_stamping.get() if stamping is None else stamping):
        return line
    return f"{datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%SZ} {line}"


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
    def __init__(
        self, title: str, total: float | None, log: Callable[[str], None], seconds: float
    ) -> None:
        """It gives `log` a line every so many `seconds`."""
        super().__init__(title, total)
        self._shown, self._pace, self._log, self._seconds = time.monotonic(), _Pace(), log, seconds

    def _show(self) -> None:
        now, left = time.monotonic(), self._pace.seconds_left(self.done, self.total)
        if now - self._shown < self._seconds:
            return
        self._shown = now
        done = f"{min(self.done / self.total, 1):.0%}" if self.total else f"{self.done:,.0f}"
        parts = filter(None, [done, _in_words(left), self.detail])
        self._log(f"{self.title}: {', '.join(parts)}")


class _NotebookLine:
    def __init__(self) -> None:
        self._due, self._handle = time.monotonic() + _NOTEBOOK_AFTER_SECONDS, None

    def show(self, text: str, at_once: bool = False) -> None:
        if at_once or time.monotonic() >= self._due:
            self._due = time.monotonic() + _NOTEBOOK_EVERY_SECONDS
            self._draw(text)

    def _draw(self, text: str) -> None:
        display, data = sys.modules["IPython.display"].display, {"text/plain": text}
        if self._handle is None:
            self._handle = display(data, raw=True, display_id=True)
        else:
            self._handle.update(data, raw=True)

    def close(self) -> None:
        if self._handle is not None:
            self._draw("")


def _in_a_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython.display" in sys.modules else None
    return hasattr(shell, "kernel")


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
    def __init__(self, quiet: bool | None) -> None:
        self._quiet, self._stamping = quiet is not False, _stamping.get()
        self._notebook = _NotebookLine() if quiet is None and _in_a_notebook() else None
        self._bars: Any = None
        self._said: set[str] = set()

    def note(self, message: str) -> None:
        """Say something once."""
        if not self._quiet and message not in self._said:
            self._said.add(message)
            self._log(printable(message))
        elif self._notebook:
            self._notebook.show(printable(message), at_once=True)

    def _log(self, line: str) -> None:
        print(stamped(line, self._stamping), file=sys.stderr)

    @contextlib.contextmanager
    def task(self, title: str, total: float | None = None) -> Iterator[Task]:
        if self._notebook:
            self._notebook.show(printable(title))
            yield _LoggedTask(printable(title), total, self._notebook.show, 0)
        elif self._quiet:
            yield Task(title, total)
        # Bars wrap standard error, and older versions of rich then deny that it is a terminal.
        elif self._bars is None and not _can_draw_bars():
            yield _LoggedTask(printable(title), total, self._log, _LOG_EVERY_SECONDS)
        else:
            bars = self._bars = self._bars or _start_bars()
            task = _BarTask(printable(title), total, bars)
            try:
                yield task
            finally:
                bars.remove_task(task.bar)

    def close(self) -> None:
        if self._notebook:
            self._notebook.close()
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
