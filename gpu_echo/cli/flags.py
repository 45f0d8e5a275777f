"""Flags that are made from the declarations of options: `--radius=3cm` reaches a command as `radius_m=0.03`."""

import functools
import inspect
from collections.abc import Callable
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


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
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
        with titled(arguments.pop("title", None) if titles else None):
            command(**arguments)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _parameter(name: str, declaration: Declaration) -> inspect.Parameter:
    kind = declaration.kind
    info = typer.Option(flag(name), metavar=kind.metavar or None, help=declaration.help, show_default=False)
    default = inspect.Parameter.empty if declaration.required else False if kind is SWITCH else None
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, annotation=Annotated[kind.typed, info], default=default
    )
