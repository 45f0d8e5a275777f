"""`gpu-echo info` and `gpu-echo convert`."""

import sys

from gpu_echo.cli.options import Input, Json, Output
from gpu_echo.cli.outputs import Outputs, print_json, warn
from gpu_echo.cli.reading import Reading, with_reading


@with_reading
def info(source: Input, as_json: Json = False, *, reading: Reading) -> None:
    """Show what a measurement or a plan holds, and how it was read."""
    from gpu_echo.io import format_title, open_measurement, summary
    from gpu_echo.io.native import holds_plan

    if holds_plan(source):
        from gpu_echo.io.plans import plan_facts

        facts = plan_facts(source)
    else:
        with open_measurement(source, **reading) as measurement:
            facts = summary.facts(measurement, format_title(source, **reading))
    if as_json:
        return print_json(facts)
    print(summary.as_text(facts))


@with_reading
def convert(source: Input, output: Output, *, reading: Reading) -> None:
    """Write a measurement in another format."""
    from gpu_echo.io import open_measurement, write
    from gpu_echo.measurement import NOTES, described, read_warnings

    with Outputs([source], output=output) as files, open_measurement(source, **reading) as measurement:
        for note in measurement.attrs.get(NOTES, ()):
            print(f"note: {note}", file=sys.stderr)
        warn(read_warnings(measurement))
        write(measurement, files.drafts["output"])
    print(f"Read {described(measurement)}.")
    files.tell()
