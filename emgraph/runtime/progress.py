"""Progress on standard error: bars on a terminal, a plain line now and then in a log."""

import contextlib
import importlib.util
import sys
import time
from collections.abc import Iterator
from typing import Any

from emgraph.runtime.errors import printable

_LOG_EVERY_SECONDS = 10.0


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


class _LoggedTask(Task):
    def __init__(self, title: str, total: float | None) -> None:
        super().__init__(title, total)
        self._started = self._shown = time.monotonic()

    def _show(self) -> None:
        now = time.monotonic()
        if now - self._shown < _LOG_EVERY_SECONDS:
            return
        self._shown = now
        parts = [f"{self.done:,.0f}"]
        if self.total and self.done:
            left = (now - self._started) * max(self.total / self.done - 1, 0)
            parts = [f"{min(self.done / self.total, 1):.0%}", f"about {left:.0f} s left"]
        print(f"{self.title}: {', '.join(filter(None, [*parts, self.detail]))}", file=sys.stderr)


class _BarTask(Task):
    def __init__(self, title: str, total: float | None, bars: Any) -> None:
        super().__init__(title, total)
        self._bars = bars
        self.bar = bars.add_task(title, total=total, detail="")

    def _show(self) -> None:
        self._bars.update(self.bar, total=self.total, completed=self.done, detail=self.detail)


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
        title = printable(title)
        if self._quiet:
            yield Task(title, total)
        # Bars wrap standard error, and older versions of rich then deny that it is a terminal.
        elif self._bars is None and not _can_draw_bars():
            yield _LoggedTask(title, total)
        else:
            bars = self._bars = self._bars or _start_bars()
            task = _BarTask(title, total, bars)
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
        progress.TimeRemainingColumn(),
        progress.TextColumn("{task.fields[detail]}", markup=False),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    bars.start()
    return bars
