"""The command line: arguments in, calls of the API, text out."""

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from epidsl._version import __version__
from epidsl.cli import analyse, experiment, fit, network, reference, simulate
from epidsl.diagnostics import Code, Diagnostic, ModelError, ModelWarning, error

app = typer.Typer(
    help="Write an epidemic model once; get its equations, its thresholds and fast simulators.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    *simulate.COMMANDS,
    *analyse.COMMANDS,
    *network.COMMANDS,
    *experiment.COMMANDS,
    *fit.COMMANDS,
    *reference.COMMANDS,
):
    app.command()(command)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"epidsl {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None: ...


@contextmanager
def _printing_warnings() -> Iterator[None]:
    """Ours go to standard error as they arise, without the Python line that gave them."""

    def show(message: Any, *details: Any, **more: Any) -> None:
        if not isinstance(message, ModelWarning):
            show_as_usual(message, *details, **more)
        elif isinstance(message.args[0], Diagnostic):
            print(message, end="\n\n", file=sys.stderr)
        else:
            print(f"note: {message}", file=sys.stderr)

    with warnings.catch_warnings(action="always", category=ModelWarning):
        show_as_usual, warnings.showwarning = warnings.showwarning, show
        yield


def main() -> None:
    atexit.register(gc.freeze)  # or Python spends a fifth of a second on its last collections
    for stream in (sys.stdout, sys.stderr):  # a Windows code page has no β
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace", newline="\n")
    try:
        try:
            with _printing_warnings():
                app(prog_name="epidsl")
        finally:
            sys.stdout.flush()
    except SystemExit as end:
        sys.exit(end.code if end.code in (None, 0, 2) else 1)  # Typer's 130 is for Ctrl-C
    except ModelError as fault:
        print(fault, file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        print(error(Code.OUT_OF_MEMORY, "there is not enough memory for this"), file=sys.stderr)
        sys.exit(2)
    except OSError as fault:
        if not isinstance(fault, BrokenPipeError):
            print(f"error: {fault}", file=sys.stderr)
        # Python flushes once more on its way out, which must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
