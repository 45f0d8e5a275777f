"""`gpu-echo info` and `gpu-echo convert`."""

import sys
from typing import Annotated

import gpu_echo
from gpu_echo.analysis.options import Components
from gpu_echo.cli.flags import Flags, Values
from gpu_echo.cli.options import Input, Json, Output, Reading
from gpu_echo.cli.outputs import conclude, print_json


def info(*, source: Input, as_json: Json = False, reading: Reading) -> None:
    """Show what a measurement or a plan holds, and how it was read."""
    from gpu_echo.io.summary import as_text

    facts = gpu_echo.info(source, reading=reading)
    if as_json:
        return print_json(facts)
    print(as_text(facts))


def convert(
    source: Input, output: Output, options: Annotated[Values, Flags(Components.declarations)], reading: Reading
) -> None:
    """Write a measurement in another format."""
    result = gpu_echo.convert(source, output, **options, reading=reading)
    for note in result.notes:
        print(f"note: {note}", file=sys.stderr)
    print(f"Read {result.axes}.")
    conclude(result.warnings, result.written)
