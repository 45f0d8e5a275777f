"""The options that say how to read an input, shared by every command that reads one."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

# Keyword arguments for `gpu_echo.read`: only those that the user set.
Reading = dict[str, Any]


def _text(metavar: str, description: str) -> tuple[Any, None]:
    return Annotated[str | None, typer.Option(metavar=metavar, help=description)], None


_OPTIONS: dict[str, tuple[Any, Any]] = {
    "parameter": _text("Sij", "The S-parameter or trace to read. Two-port files give S21."),
    "drop_incomplete": (
        Annotated[bool, typer.Option("--drop-incomplete", help="Leave out angles that lack some frequencies.")],
        False,
    ),
    "input_format": _text("NAME", "The input's format, such as table or touchstone. Recognised if not given."),
    "columns": _text("LIST", "What each column of a table is: angle_deg,freq_GHz,skip,dB,phase_deg."),
    "variables": _text("LIST", "The variables of a MATLAB or NumPy file: field=data,angle=az,frequency=f."),
    "sheet": _text("NAME", "The sheet of a workbook."),
    "name_pattern": _text("TEXT", "Where the angle is in a folder's names: az{angle}_*.s2p."),
    "units": _text("LIST", "Units that replace the input's: frequency=MHz,angle=rad,phase=rad,magnitude=dB,length=mm."),
    "frequencies": _text("LIST", "The frequencies of an input that states none: 9GHz,10GHz."),
    "decimal": _text("point|comma", "The input's decimal mark."),
}


def with_reading(command: Callable[..., None]) -> Callable[..., None]:
    """Replaces the command's keyword-only parameter `reading` with one flag for each reading option."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in _OPTIONS}
        command(**arguments, reading={name: value for name, value in given.items() if value != _OPTIONS[name][1]})

    signature = inspect.signature(command)
    parameters = [parameter for parameter in signature.parameters.values() if parameter.name != "reading"] + [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation, default=default)
        for name, (annotation, default) in _OPTIONS.items()
    ]
    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
