"""What a method tells the rest of the program about itself. Nothing heavy is imported until it is used."""

import pkgutil
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any

from gpu_echo.errors import EchoError
from gpu_echo.messages import option
from gpu_echo.options import Options

_TITLES = {
    "shared": "the learned time gate",
    "sparse": "the sparse time gate",
    "gate": "the FFT time gate",
    "modes": "the mode filter",
    "hankel": "the cylindrical near-field transform",
    "spatial": "the spatial filter",
    "flip": "the flip test",
    "spherical": "the spherical near-field transform",
    "planar": "the planar near-field transform",
}


def described(method: str) -> str:
    """In the field's words, with our name: `the mode filter (modes), then the FFT time gate (gate)`."""
    return ", then ".join(f"{_TITLES[name]} ({name})" if name in _TITLES else name for name in method.split("+"))


def lazy(name: str) -> Callable[..., Any]:
    """The function `folder.module:function` under `gpu_echo.methods`, imported when it is first called."""
    return lambda *arguments: pkgutil.resolve_name(f"gpu_echo.methods.{name}")(*arguments)


@dataclass(frozen=True)
class Method:
    """One method.

    Attributes:
        options: Its declarations, from which come the flags, the keys of a spec's recipe and the checks.
        stored: Gives the classes of its own steps and plans, so that files that hold them can be read.
        cases: Gives its `Case`s for `verify`.
        plan: `(task, options) -> Stage`, for `clean`. None for a method that has a job of its own.
        axes: `(measurement, options) ->` the axes that it works on, beside frequency. By default, a cut's angle.
        panels: `(stage, frequency_hz, shown) ->` its plots in the report, at the frequencies whose indices are shown.
    """

    name: str
    options: type[Options]
    stored: Callable[[], Iterable[type]]
    cases: Callable[[], Iterable[Any]]
    plan: Callable[[Any, Any], Any] | None = None
    axes: Callable[[Any, Any], list[str]] = lazy("filtering.angles:first_angle")
    panels: Callable[..., Iterable[Any]] = lambda *_: ()

    def takes(self, name: str) -> bool:
        return name in self.options.declarations()


def check_used(given: Iterable[str], running: Collection[Method], known: Collection[Method]) -> None:
    """Refuses an option that would be ignored."""
    for name in given:
        if not any(method.takes(name) for method in running):
            if not (users := " or ".join(method.name for method in known if method.takes(name))):
                raise EchoError(f"{option(name)}: no method has such an option. Check the spelling.")
            names = "+".join(method.name for method in running)
            raise EchoError(f"{option(name)}: the method {names} has no use for it. Leave it out, or use {users}.")


def check_alone(given: Iterable[str]) -> None:
    """Refuses options beside a plan."""
    for name in given:
        raise EchoError(f"{option(name)}: the plan already fixes it. Give the plan or that option.")
