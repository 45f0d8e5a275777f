"""Flags that are made from the declarations of options: `--radius=3cm` reaches a command as `radius_m=0.03`."""

import contextlib
import functools
import inspect
import sys
from collections.abc import Callable, Iterator
from typing import Annotated, Any

import typer

from gpu_echo.messages import titled
from gpu_echo.options import SWITCH, Declaration, Kind, flag, given

Values = dict[str, Any]  # the options that the user set, by their Python names


class Flags:
    """A parameter of the type `Annotated[Values, Flags(...)]` stands for a flag for each of these declarations."""

    def __init__(self, *groups: Callable[[], dict[str, Declaration]]) -> None:
        self._groups = groups

    def declarations(self) -> dict[str, Declaration]:
        return {name: own for group in self._groups for name, own in group().items()}


def with_flags(command: Callable[..., None], names_backend: bool = True) -> Callable[..., None]:
    """The command as Typer should see it."""
    parameters, groups = [], {}
    for parameter in inspect.signature(command).parameters.values():
        marker = getattr(parameter.annotation, "__metadata__", [None])[0]
        if isinstance(marker, Flags):
            groups[parameter.name] = marker.declarations()
            parameters += [_parameter(*each) for each in groups[parameter.name].items()]
        else:
            parameters.append(parameter.replace(kind=parameter.KEYWORD_ONLY))

    if titles := any(parameter.name in ("report", "xlsx") for parameter in parameters):
        parameters.append(_parameter("title", Declaration(Kind("TEXT"), "A title for the report.", None, False)))

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        for group, declarations in groups.items():
            typed = given({name: arguments.pop(name) for name in declarations})
            parsers = {name: declarations[name].kind.parse for name in typed}
            arguments[group] = typed | {
                name: parse(typed[name], flag(name)) for name, parse in parsers.items() if parse
            }
        naming = _naming_backend(arguments) if "backend" in arguments and names_backend else contextlib.nullcontext()
        with titled(arguments.pop("title", None) if titles else None), naming:
            command(**arguments)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


@contextlib.contextmanager
def _naming_backend(arguments: Values) -> Iterator[None]:
    """A command that has done its work says last where it was done. Beside JSON, that goes to standard error."""
    try:
        yield
    except typer.Exit:
        _name_backend(arguments)
        raise
    _name_backend(arguments)


def _name_backend(arguments: Values) -> None:
    from gpu_echo import backends

    if arguments.get("cluster"):
        text = f"{arguments['backend']}, on each worker of the cluster."
    else:
        text = backends.choose(arguments["backend"]).account()
    print(f"Back end: {text}", file=sys.stderr if arguments.get("as_json") else sys.stdout)


def _parameter(name: str, declaration: Declaration) -> inspect.Parameter:
    kind = declaration.kind
    info = typer.Option(flag(name), metavar=kind.metavar or None, help=declaration.help, show_default=False)
    default = inspect.Parameter.empty if declaration.required else False if kind is SWITCH else None
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, annotation=Annotated[kind.typed, info], default=default
    )
