"""The report of a site's VSWR, with every method that was run on one plot."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_echo.analysis.svswr import NO_CLAIM, Rating
from gpu_echo.report.page import render_page
from gpu_echo.units import band, hertz, nanoseconds


def render(results: Sequence[Rating], title: str, command: str, engine: str) -> str:
    frequency = np.concatenate([result.frequency_hz for result in results])
    facts = {
        "Verdict": "pass" if all(result.passed for result in results) else "fail",
        "Limit": f"{results[0].limit_db:g} dB",
        "Band": band(frequency),
    }
    curves = [
        {
            "method": result.method,
            "frequency_ghz": (result.frequency_hz / 1e9).tolist(),
            **{name: getattr(result, f"{name}_db").round(3).tolist() for name in ("svswr", "raw", "moving_mean")},
        }
        for result in results
    ]
    return render_page(
        "svswr",
        title=title,
        facts=facts,
        rows=list(map(_row, results)),
        caveat=NO_CLAIM,
        warnings=[f"{result.method}: {warning}" for result in results for warning in result.warnings],
        command=command,
        engine=engine,
        data={"limit_db": results[0].limit_db, "curves": curves},
    )


def _row(result: Rating) -> dict[str, Any]:
    return {
        "method": result.method,
        "verdict": "pass" if result.passed else "fail",
        "worst": f"{result.svswr_db.max():.2f} dB at {hertz(result.frequency_hz[result.svswr_db.argmax()])}",
        "median": f"{np.median(result.svswr_db):.2f} dB",
        "over": f"{(result.svswr_db > result.limit_db).sum():,} of {len(result.svswr_db):,}",
        "reasons": result.reasons,
        "settings": "; ".join(_setting(name, value) for name, value in result.settings.items() if value is not None),
    }


def _setting(name: str, value: Any) -> str:
    """`window_hz` of 1.2e8 as `window 120 MHz`."""
    words, _, unit = name.rpartition("_")
    show = {"hz": hertz, "s": nanoseconds, "m": "{:.3g} m".format, "deg": "{:.1f}°".format}.get(unit)
    if show is None:
        return f"{name.replace('_', ' ')} {value}"
    return f"{words.replace('_', ' ')} {', '.join(map(show, np.ravel(value)))}"
