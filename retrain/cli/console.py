"""Standard error: messages, progress bars, and the notice of compilation."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from retrain.engine.runner import Progress

logger = logging.getLogger("retrain")


def say(text: str) -> None:
    from retrain.base.display import visible

    print(visible(text), file=sys.stderr)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


def start(quiet: bool) -> None:
    from retrain.base.compiled import on_first_compilation

    if not logger.handlers:
        on_first_compilation(
            lambda: logger.info("compiling kernels, which takes a minute or so; later runs reuse them")
        )
    logger.handlers = [_Handler()]
    logger.setLevel(logging.WARNING if quiet else logging.INFO)


@contextmanager
def progress() -> Iterator["Progress"]:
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
