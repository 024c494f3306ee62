"""The `retrain` command: its subcommands, and how it ends."""

import ctypes
import errno
import gc
import os
import platform
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

import retrain
from retrain.base.errors import RetrainError
from retrain.base.files.output import TEMPORARY, write_lines
from retrain.base.version import __version__
from retrain.cli import console, link_commands, study_commands, table_commands, transducer_commands
from retrain.cli.options import jobs
from retrain.cli.sections import command
from retrain.cli.unused_options import warn_of_unused

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
"""Parameters of glibc's mallopt."""


@command("compile")
@jobs
def compile_kernels(jobs: int | None) -> None:
    """Compile every kernel now, so that no later run waits: for container images and clusters."""
    retrain.compile_kernels(jobs=jobs)


@command("config")
def print_config() -> None:
    """Print every model parameter with its default and meaning, as a file for --config."""
    write_lines("-", [str(retrain.Parameters())])


_COMMANDS = [
    table_commands.run,
    link_commands.realign,
    link_commands.align,
    link_commands.project,
    table_commands.extract,
    table_commands.prepare,
    table_commands.pack,
    study_commands.check,
    study_commands.leaves,
    study_commands.evaluate,
    study_commands.correct,
    study_commands.rules,
    study_commands.explain,
    study_commands.report,
    study_commands.compare,
    link_commands.span_align,
    link_commands.matrix,
    link_commands.symmetrize,
    transducer_commands.train,
    transducer_commands.apply,
    transducer_commands.write_grammar,
    transducer_commands.binarize,
    print_config,
    compile_kernels,
]


@contextmanager
def _interruptible() -> Iterator[None]:
    """After a signal to stop, any error is that interruption: a library may turn it into an error of its own."""
    received = []

    def interrupt(number: int, _: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    numbers = [signal.SIGINT, signal.SIGTERM]
    # Under nohup, SIGHUP is ignored and must stay so.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, interrupt) for number in numbers}
    try:
        yield
    except Exception:
        if received:
            raise KeyboardInterrupt from None
        raise
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _described(error: OSError) -> str:
    name, remedy = str(error.filename or "a file"), ""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        is_temporary = name.startswith(os.path.join(tempfile.gettempdir(), TEMPORARY))
        remedy = "; free some space and run the command again"
        remedy += ", or set TMPDIR, since this is in the temporary folder" * is_temporary
    return f"{name}: {error.strerror or error}{remedy}"


class _Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with _interruptible():
                return super().invoke(ctx)
        except BrokenPipeError:
            # Python would otherwise complain as it flushes standard output at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(128 + 13)
        except KeyboardInterrupt:
            console.say("interrupted")
            ctx.exit(128 + signal.SIGINT)
        except RetrainError as error:
            console.say(f"error: {error}")
        except OSError as error:
            console.say(f"error: {_described(error)}")
        except MemoryError:
            console.say("error: out of memory; lower --jobs, or use a machine with more")
        return ctx.exit(1)


def _prepare(prepared: click.Command) -> None:
    """Give a command --quiet and its checks. Messages are set up only when it runs, so that --help is quick."""
    if isinstance(prepared, click.Group):
        for each in prepared.commands.values():
            _prepare(each)
        return
    callback = prepared.callback

    def run(quiet: bool, **options: Any) -> None:
        console.start(quiet)
        assert callback is not None
        warn_of_unused(options)
        summary = callback(**options)
        # A program gets the summary and may judge for itself. A script has only the exit status.
        if summary and summary.set_aside == summary.pairs > 0:
            raise RetrainError("no pair could be used; the warnings above say why")

    prepared.params.append(click.Option(["-q", "--quiet"], is_flag=True, help="Print only warnings and errors."))
    prepared.callback = run


@click.group(
    cls=_Group, commands=_COMMANDS, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(__version__, prog_name="retrain")
def cli() -> None:
    """Word alignment, and rule extraction for syntax-based machine translation.

    To begin: retrain align --source de.txt --target en.txt --tokenize --with-text
    """


_prepare(cli)


def main() -> None:
    # No step uses BLAS, whose idle threads would spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Arrow's own allocator keeps apart what numpy could use again.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if platform.libc_ver()[0] == "glibc":
        # It would keep freed tables of up to 32 MB for each thread, which is a quarter of a large job's memory.
        ctypes.CDLL(None).mallopt(_MMAP_THRESHOLD, 4 << 20)
        ctypes.CDLL(None).mallopt(_TRIM_THRESHOLD, 16 << 20)
    # The many small objects of reading hold no cycles.
    gc.set_threshold(200_000)
    # A thread that comes back from a kernel would otherwise wait 5 ms for its turn.
    sys.setswitchinterval(0.0005)
    try:
        cli(prog_name="retrain")
    finally:
        # This spares the interpreter's exit a walk through all that the compiler has loaded.
        gc.freeze()
