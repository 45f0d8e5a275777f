"""The options that say how to read an input, shared by every command that reads one."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

# Keyword arguments for `gpu_echo.read`: only those that the user set.
Reading = dict[str, Any]

_OPTIONS: dict[str, tuple[Any, Any]] = {
    "parameter": (
        Annotated[str | None, typer.Option(metavar="Sij", help="The S-parameter to read. Two-port files give S21.")],
        None,
    ),
    "drop_incomplete": (
        Annotated[bool, typer.Option("--drop-incomplete", help="Leave out angles that lack some frequencies.")],
        False,
    ),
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


def reading_flags(reading: Reading) -> list[str]:
    """The flags that would give `reading` again."""
    flags = {f"--{name.replace('_', '-')}": value for name, value in reading.items()}
    return [flag if value is True else f"{flag}={value}" for flag, value in flags.items()]
