"""What some range software leaves out of its header, and says elsewhere or by custom."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.io.records import decimal
from gpu_echo.io.source import Source
from gpu_echo.messages import option
from gpu_echo.units import hertz
from gpu_echo.waves import Reals

_SPELLINGS = {"etheta": "theta", "e_theta": "theta", "ephi": "phi", "e_phi": "phi", "ex": "x", "ey": "y", "ez": "z"}


def _is_step_and_scan(title: str) -> bool:
    return all(re.search(rf"^\W*{axis} axis", title, re.IGNORECASE | re.MULTILINE) for axis in ("step", "scan"))


def usual_names(source: Source, names: list[str], title: str) -> list[str]:
    """The header, with a range's own words replaced by the usual ones."""
    lower = [name.lower() for name in names]
    turned = {match[1]: name for name in lower if (match := re.fullmatch(r"(step|scan)(?:\W*(?:axis|deg))+\W*", name))}
    if len(turned) == 2:
        source.notes.append(
            f"The step axis was taken as theta and the scan axis as phi. The option {option('columns')} changes that."
        )
        swaps = {turned["step"]: "theta deg", turned["scan"]: "phi deg"}
    elif lower[:3] == ["m", "a", "b"]:
        source.notes.append("M was taken as a row number, and A and B as the positioner's azimuth and elevation.")
        swaps = {"a": "azimuth deg", "b": "elevation deg"}
    else:  # a bare X takes its unit from an "X(mm)" in the text above
        found = re.findall(r"\b([xyz]) ?[\[(](mm|cm|m)[\])]", title.lower())
        swaps = {axis: f"{axis} ({unit})" for axis, unit in found if len({u for a, u in found if a == axis}) == 1}
    return [swaps.get(key, name) for key, name in zip(lower, names, strict=True)]


def frequency(source: Source, title: str) -> Reals | None:
    """The one frequency of a table that has none in it."""
    match = re.search(r"_(\d{6})$", source.path.stem)
    if match and _is_step_and_scan(title) and not source.options.frequencies:
        source.notes.append(
            f"The frequency, {hertz(int(match[1]) * 1e6)}, was taken from the file's name, in MHz. "
            f"The option {option('frequencies')} changes that."
        )
        return np.array([int(match[1]) * 1e6])
    return source.unstated_frequencies(1)


def polarizations(source: Source, values: NDArray[Any], title: str) -> NDArray[Any]:
    """The polarisation of each sample, with theta and phi under those names."""
    levels, codes = np.unique(values, return_inverse=True)
    names = [str(level).lower() for level in levels]
    stepped = all(re.search(rf"\b{axis}\W*(axis|deg)", title, re.IGNORECASE) for axis in ("step", "scan"))
    if stepped and [decimal(name) for name in names] == [0, 90]:
        source.notes.append("The probe at 0° was taken as the theta component, and at 90° as the phi component.")
        return np.array(["theta", "phi"])[codes]
    names = [_SPELLINGS.get(name, name) for name in names]
    return np.array(names)[codes] if set(names) <= set(_SPELLINGS.values()) else values


def probe_direction(source: Source, title: str) -> Reals:
    """The direction of the probe in a scan that has no column for it."""
    match = re.search(r"polari[sz]ation\W+(horizontal|vertical)", title, re.IGNORECASE)
    axis = "y" if match and match[1].lower() == "vertical" else "x"
    if match and not re.search(r"cross|x-?pol", title, re.IGNORECASE):
        source.notes.append(f"The polarisation is {match[1].lower()}, so the probe was taken to lie along {axis}.")
    else:
        axis = {"x": "y", "y": "x"}[axis] if match else axis
        source.warn(
            "polarization-guessed",
            f"The probe's direction is not stated and was taken as {axis}. Columns probe_x, probe_y, probe_z set it.",
        )
    return np.eye(3)["xy".index(axis)]
