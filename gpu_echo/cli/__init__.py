"""The `gpu-echo` command. Each command imports its heavy modules when it runs, so that `--help` is quick."""

import io
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from gpu_echo import __version__, progress
from gpu_echo.cli import chamber, checks, cleaning, currents, demo, files, screen, svswr, sweep
from gpu_echo.cli.bars import bar
from gpu_echo.errors import EchoError

app = typer.Typer(
    name="gpu-echo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (demo.demo, cleaning.clean, svswr.svswr, files.info, files.convert, checks.verify, checks.bench):
    app.command()(command)
for command in (currents.currents, screen.screen, screen.draft, sweep.sweep):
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

    Exit status: 0 done; 1 a limit or a check failed; 2 bad input or an error.
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs one command and returns its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a legacy code page must not turn a message into a crash
            stream.reconfigure(errors="replace")
    try:
        with progress.shown_on(bar):
            app(args=arguments, prog_name="gpu-echo")
    except SystemExit as stop:
        return int(stop.code or 0)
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
    else:
        return 0
    print(f"error: {message}", file=sys.stderr)
    return 2
