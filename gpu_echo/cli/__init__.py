"""The `gpu-echo` command. Each command imports its heavy modules when it runs, so that `--help` is quick."""

import contextlib
import io
import os
import re
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import typer

from gpu_echo import __version__, progress
from gpu_echo.cli import chamber, checks, cleaning, currents, demo, files, screen, svswr, sweep
from gpu_echo.cli.bars import bar
from gpu_echo.cli.invocation import invoked_as
from gpu_echo.errors import EchoError, flag

app = typer.Typer(
    name="gpu-echo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    *(demo.demo, files.info, files.convert, cleaning.clean, currents.currents, svswr.svswr),
    *(screen.screen, screen.draft, sweep.sweep, checks.verify, checks.bench),
):
    app.command()(command)
app.add_typer(chamber.app, name="chamber")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"gpu-echo {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Free-space antenna patterns from measurements made among echoes.

    Exit status: 0 done; 1 a limit or a check failed, or a unit does not fit the plan; 2 bad input or an error.
    """


def run(words: list[str]) -> int:
    """Runs one command and returns its exit status. Bad input raises."""
    try:
        with invoked_as(words):
            # On Windows, Typer expands wildcards only in the arguments that it fetches itself.
            app(args=None if words == sys.argv[1:] else words, prog_name="gpu-echo")
    except SystemExit as stop:
        return int(stop.code or 0)
    return 0


@contextlib.contextmanager
def _stoppable() -> Iterator[None]:
    """A service manager's SIGTERM acts as Ctrl-C does, so that drafts are removed and a watch ends well."""
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler))
        yield


def _with_flags(message: str, words: list[str]) -> str:
    """The message, with a Python argument that it gives as the place spelled as this command's flag."""
    command: Any = typer.main.get_command(app)
    for word in words[:2]:
        command = getattr(command, "commands", {}).get(word, command)
    flags = {name for parameter in command.params for name in parameter.opts}

    def spelled(match: re.Match[str]) -> str:
        return f"{flag(match[1])}: " if flag(match[1]) in flags and match[0][:-2] not in words else match[0]

    return re.sub(r"(?:^|(?<=: ))([a-z][a-z_-]*?)(?:_m|_s|_hz|_deg|_db|_bytes)?: ", spelled, message, count=1)


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs one command and returns its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a legacy code page must not turn a message into a crash
            stream.reconfigure(errors="replace")
    words = list(sys.argv[1:] if arguments is None else arguments)
    try:
        with progress.shown_on(bar), _stoppable():
            return run(words)
    except EchoError as error:
        message = _with_flags(str(error), words)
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
