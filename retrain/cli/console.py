"""Standard error: messages and progress bars."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from retrain.base.display import visible

logger = logging.getLogger("retrain")


def say(text: str) -> None:
    print(visible(text), file=sys.stderr)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


def start(quiet: bool) -> None:
    logger.handlers = [_Handler()]
    logger.setLevel(logging.WARNING if quiet else logging.INFO)


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """A bar on a terminal. Elsewhere, a line for each stage of a corpus that has several shards."""
    if not (sys.stderr.isatty() and logger.isEnabledFor(logging.INFO)):
        yield lambda stage, done, total: logger.info("%s", stage) if done == 0 and total > 1 else None
        return
    from rich.console import Console
    from rich.progress import Progress as Bars

    bars = Bars(console=Console(stderr=True), transient=True, redirect_stdout=False)
    bar = bars.add_task("")

    def show(stage: str, done: int, total: int) -> None:
        if done == 0:
            bars.reset(bar, description=stage, total=total)
            bars.start()
        bars.update(bar, completed=done)
        if done == total:
            bars.stop()

    try:
        yield show
    finally:
        bars.stop()
