"""What a release promises: its public surface, and the numbers that its stored plans give.

At a release, `python -m tests.released VERSION` records both in tests/data. test_released.py holds later ones to them.
"""

import dataclasses
import inspect
import json
import sys
from pathlib import Path

import h5py
import numpy as np
import typer

import gpu_echo
from gpu_echo import cli

DATA = Path(__file__).parent / "data"


def arguments(function):
    """Each argument's name, whether it may be given by position, and its default."""
    return [
        [name, each.kind is not each.KEYWORD_ONLY, None if each.default is each.empty else repr(each.default)]
        for name, each in inspect.signature(function).parameters.items()
        if name != "self" and not name.startswith("_") and each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    ]


def python_names():
    """The arguments of each public function, class and method. An attribute has None."""
    found = {}
    for module in (gpu_echo, gpu_echo.sparse, gpu_echo.chamber, gpu_echo.currents):
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            if not inspect.isclass(item):
                found[path] = arguments(item)
                continue
            own = [each for each in item.__mro__ if each.__module__.startswith("gpu_echo")]
            built = dataclasses.is_dataclass(item) or "__init__" in vars(item)
            found[path] = arguments(item.__init__) if built else None
            members = {member for each in own for member in (*vars(each), *inspect.get_annotations(each))}
            for member in sorted(name for name in members if not name.startswith("_") or name == "__call__"):
                value = getattr(item, member, None)
                found[f"{path}.{member}"] = arguments(value) if inspect.isroutine(value) and callable(value) else None
    return found


def commands():
    """For each command, its flags and whether each takes a value; and its arguments in order."""
    root = typer.main.get_command(cli.application()).commands
    found = {}
    for name, command in (root | {f"chamber {name}": each for name, each in root["chamber"].commands.items()}).items():
        options = [each for each in command.params if each.opts[0].startswith("-")]
        found[name] = {
            "flags": {flag: [each.is_flag, each.multiple, each.required] for each in options for flag in each.opts},
            "arguments": [[each.nargs, each.required] for each in command.params if each not in options],
        }
    return found


def answer(path):
    """Some of what a stored plan makes of seeded noise."""
    plan, extras = gpu_echo.load_plan(path), {}
    if isinstance(plan, gpu_echo.chamber.ChamberPlan):
        coords = {"antenna": plan.antennas, "frequency_hz": plan.frequency_hz}
    elif isinstance(plan, gpu_echo.currents.CurrentsPlan):
        with h5py.File(path) as file:
            extras = {name: file[name][()] for name in ("position_m", "probe_direction")}
        coords = {"point": np.arange(len(extras["position_m"])), "frequency_hz": plan.frequency_hz}
    else:
        coords = dict(getattr(plan, "coords", {"frequency_hz": plan.frequency_hz}))
    shape = (2, *map(len, coords.values()), 2)
    noise = np.random.RandomState(0).normal(size=shape).view(complex)[..., 0]  # a stream that never changes
    field = plan.apply(
        gpu_echo.Measurement(noise, ("unit", *coords), coords, extras), backend="numpy"
    ).measurement.field
    return field.ravel()[:: field.size // 40 + 1].copy()


if __name__ == "__main__":
    answers = {path.name: answer(path).view(float).tolist() for path in sorted(DATA.glob("*plan*.h5"))}
    parts = {"python": python_names(), "commands": commands(), "answers": answers}
    lines = [
        f'"{title}": {{\n' + ",\n".join(f'"{name}": {json.dumps(own)}' for name, own in part.items()) + "\n}"
        for title, part in parts.items()
    ]
    (DATA / f"release-{sys.argv[1]}.json").write_text("{" + ",\n".join(lines) + "}\n")
