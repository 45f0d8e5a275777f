"""Any report: one HTML page that needs no network and no other file."""

import base64
import datetime
from importlib import resources
from typing import Any

import jinja2
import numpy as np
from numpy.typing import NDArray

from gpu_echo import __version__
from gpu_echo.messages import report_title
from gpu_echo.waves import decibels


def render_page(name: str, *scripts: str, **values: Any) -> str:
    """Fills the template `name`.html, which extends base.html, and embeds any other `scripts` and `name`.js.

    `values` holds at least title, facts (name to text), warnings, command, engine, and `data` for the script.
    """
    here = resources.files("gpu_echo.report")
    common, sections, *own = (
        (here / f"{part}.js").read_text("utf-8") for part in ("common", "patterns", *scripts, name)
    )
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("gpu_echo.report", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    return templates.get_template(f"{name}.html").render(
        version=__version__,
        own_title=report_title(),
        date=datetime.datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
        plotly=(resources.files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
        script=f"{common}\n{{\n{sections}}}\n{''.join(own)}",  # in braces, the sections' names stay their own
        **values,
    )


def packed(power: NDArray[Any]) -> str:
    """Power as hundredths of a dB in 16 bits, in base 64. `unpack` in common.js reads it. NaN is not drawn."""
    hundredths = np.clip(np.rint(100 * decibels(power, 1e-32)), -32000, 32000)
    return base64.b64encode(np.nan_to_num(hundredths, nan=-32768).astype("<i2").tobytes()).decode()
