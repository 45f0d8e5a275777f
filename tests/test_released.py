"""A program written against a release keeps working, and what was stored with it gives the numbers that it gave."""

import json

import numpy as np
import pytest

from tests import released

RELEASES = [json.loads(path.read_text()) for path in sorted(released.DATA.glob("release-*.json"))]
# Only our own functions make these, so their constructors are no promise.
MADE_BY_US = ("GatePlan", "FilterPlan", "ChamberPlan", "CurrentsPlan", "Currents")


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_name_takes_the_arguments_that_it_took(release):
    now = released.python_names()
    assert set(release["python"]) <= set(now)
    for name, then in release["python"].items():
        if then is not None and not name.endswith(MADE_BY_US):
            by_name = {each[0]: each for each in now[name]}
            positional = [each[0] for each in then if each[1]]
            assert [each[0] for each in now[name] if each[1]][: len(positional)] == positional, name
            assert all(default in (None, by_name.pop(argument)[2]) for argument, _, default in then), name
            assert all(default is not None for _, _, default in by_name.values()), name


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_command_takes_the_flags_that_it_took(release):
    now = released.commands()
    for name, then in release["commands"].items():
        assert now[name]["arguments"] in (then["arguments"], [*then["arguments"][:-1], [-1, True]]), name  # or several
        for flag, (switch, repeats, required) in now[name]["flags"].items():
            was = then["flags"].get(flag, [switch, repeats, False])
            assert [switch, repeats] == was[:2] and required <= was[2], (name, flag)
        assert set(then["flags"]) <= set(now[name]["flags"]), name


@pytest.mark.parametrize("release", RELEASES)
def test_every_stored_plan_gives_the_numbers_that_it_gave(release):
    assert len(release["answers"]) >= 4
    for name, numbers in release["answers"].items():
        then = np.array(numbers).view(complex)
        np.testing.assert_allclose(released.answer(released.DATA / name), then, atol=1e-9 * np.abs(then).max())


@pytest.mark.parametrize("name", ["plan-v2.h5", "filter-plan-v2.h5", "currents-plan-v2.h5"])
def test_plans_of_version_2_give_the_numbers_that_they_gave(name):
    numbers = json.loads((released.DATA / "answers-v2.json").read_text())[name]
    then = np.array(numbers).view(complex)
    np.testing.assert_allclose(released.answer(released.DATA / name), then, atol=1e-6 * np.abs(then).max())
