"""The `gpu-echo` command. Each command imports its heavy modules when it runs, so that `--help` is quick."""

import contextlib
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import typer

from gpu_echo import __version__, progress
from gpu_echo.cli import chamber, checks, cleaning, currents, demo, farfield, files, patterns, screen, svswr, sweep
from gpu_echo.cli.bars import bar
from gpu_echo.cli.flags import with_flags
from gpu_echo.cli.helping import Command, Group
from gpu_echo.cli.invocation import CommandLine
from gpu_echo.errors import EchoError


def application() -> typer.Typer:
    """Built when it is wanted, so that it has the flags of every method in the registry."""
    plain: dict[str, Any] = {"no_args_is_help": True, "rich_markup_mode": None, "cls": Group}
    helping = {"help_option_names": ["-h", "--help"]}
    app = typer.Typer(
        name="gpu-echo", add_completion=False, pretty_exceptions_enable=False, context_settings=helping, **plain
    )
    app.callback()(_root)
    for command in (
        *(demo.demo, files.info, files.convert, cleaning.clean, patterns.metrics, patterns.compare),
        *(patterns.plot, farfield.farfield),
        *(currents.currents, svswr.svswr, screen.screen, screen.draft, sweep.sweep, checks.verify, checks.bench),
    ):
        app.command(cls=Command)(with_flags(command, names_backend=command not in (checks.verify, checks.bench)))
    app.add_typer(group := typer.Typer(help=chamber.HELP, **plain), name="chamber")
    for part in (chamber.calibrate, chamber.retrieve, chamber.study):
        group.command(cls=Command)(with_flags(part))
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"gpu-echo {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Free-space antenna patterns from measurements made among echoes.

    `gpu-echo COMMAND --help` gives a command's options. Quantities carry their units: 2.05ns, 3cm, 1.2GHz.

    Exit status: 0 done; 1 a limit or a check failed, or a saved plan does not explain the data; 2 bad input or an
    error.
    """


@contextlib.contextmanager
def _stoppable() -> Iterator[None]:
    """A service manager's SIGTERM acts as Ctrl-C does, so that drafts are removed and a watch ends well."""
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler))
        yield


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs one command and returns its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a legacy code page must not turn a message into a crash
            stream.reconfigure(errors="replace")
    words = list(sys.argv[1:] if arguments is None else arguments)
    try:
        with progress.shown_on(bar), _stoppable():
            return CommandLine(words).run(application())
    except EchoError as error:
        message = str(error)
    except MemoryError:
        message = "out of memory. Close other programs, or convert the input to .h5, which is read in blocks."
    except OSError as error:
        message = f"{error.filename or 'input or output'}: {error.strerror or error}. Check the path and permissions."
    except Exception as error:
        if os.environ.get("GPU_ECHO_DEBUG"):
            raise
        message = (
            f"a fault in gpu-echo ({type(error).__name__}: {error}). "
            "Please report it; set GPU_ECHO_DEBUG=1 to see where it happened."
        )
    print(f"error: {message}", file=sys.stderr)
    return 2
