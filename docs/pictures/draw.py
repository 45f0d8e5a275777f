"""Draws the manual's pictures from the demo's files, into this folder: python docs/pictures/draw.py"""

import contextlib
import tempfile
from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import gpu_echo

BLUE, RED, GREY = "#0072b2", "#d55e00", "0.35"


def figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def before_and_after() -> Figure:
    picture, cleaned = figure(8, 4.3), gpu_echo.clean("demo-cut.csv").measurement
    panels = picture.subplots(1, 2, subplot_kw={"projection": "polar"})
    for axes, pattern, title in zip(
        panels, (gpu_echo.read("demo-cut.csv"), cleaned), ("Measured in a room", "Cleaned"), strict=True
    ):
        gpu_echo.plot([pattern, "demo-truth.h5"], labels=[title, "Free space"], normalise=True, title=title, ax=axes)
        axes.lines[1].set(color="black", linestyle=":", linewidth=1.2, zorder=3)
        axes.get_legend().remove()
    picture.legend(axes.lines[1:], ["The true free-space pattern"], loc="outside lower center", frameon=False)
    return picture


def set_up() -> Figure:
    axes = (picture := figure(6.4, 2.6)).subplots()
    axes.plot([-0.9, 3.9], [0, 0], color="black")
    axes.plot([0, 3], [1.5, 1.5], color=BLUE)
    axes.plot([0, 1.5, 3], [1.5, 0, 1.5], "--", color=RED)
    for x, name, marker in ((0, "Range antenna\nVNA port 1", "<"), (3, "AUT on the turntable\nVNA port 2", "s")):
        axes.plot([x, x], [0, 1.5], marker=marker, markevery=[1], markersize=13, color=GREY)
        axes.text(x, 1.65, name, ha="center")
    axes.text(1.5, 1.4, "Direct path, d", ha="center", va="top", color=BLUE)
    axes.text(1.5, 0.65, "Floor echo", ha="center", color=RED)
    axes.annotate("", (-0.3, 0), (-0.3, 1.5), arrowprops={"arrowstyle": "<->"})
    axes.text(-0.38, 0.75, "h", ha="right")
    axes.set(aspect="equal", ylim=(-0.05, 2.05))
    axes.set_axis_off()
    return picture


def delays() -> Figure:
    axes = gpu_echo.plot("demo-cut.csv", kind="delay", range_db=45, ax=(picture := figure(6.4, 3.7)).subplots())
    for text, place, start in (
        ("Leakage", (9.5, 120), (15, 140)),
        ("Direct path", (41.3, 0), (17, -30)),
        ("Echoes", (50, 48), (66, 10)),
        ("Echoes", (54.5, -75), (66, 10)),
    ):
        axes.annotate(text, place, start, color="white", arrowprops={"arrowstyle": "->", "color": "white"})
    return picture


def faulty_unit() -> Figure:
    golden = gpu_echo.clean("demo-lot-golden.h5")
    lot, axes = golden.plan.apply(gpu_echo.read("demo-lot.h5")).measurement, (picture := figure(6.4, 3.6)).subplots()
    units = [golden.measurement, lot.sel(unit="SN0043"), lot.sel(unit="SN0073")]
    labels = ["Golden unit", "SN0043: element 3 misphased", "SN0073: element 5 dead"]
    gpu_echo.plot([unit.sel(angle_deg=slice(-90, 90)) for unit in units], labels=labels, kind="cut", ax=axes)
    return picture


def deviations() -> Figure:
    gpu_echo.draft("demo-lot-no-limits.toml", "demo-lot-good.h5", "spec.toml")
    table, axes = gpu_echo.screen("spec.toml", "demo-lot.h5").table, (picture := figure(6.4, 3)).subplots()
    value, failed = table["deviation_db.value"], table["verdict"] == "fail"
    for chosen, style, colour, label in ((~failed, ".", BLUE, "pass"), (failed, "x", RED, "fail")):
        axes.semilogy(np.flatnonzero(chosen) + 1, value[chosen], style, color=colour, label=label)
    axes.axhline(table["deviation_db.limit"][0], color=GREY, linestyle="--", label="limit")
    axes.set(xlabel="Unit", ylabel="Deviation from golden (dB)")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.legend(frameon=False, loc="upper left")
    return picture


def beams() -> Figure:
    steer, elements = [0, 30, 60], gpu_echo.read("demo-array.h5")
    gpu_echo.sweep(elements, steer_deg=steer, taper="taylor:25dB", bits=4, save_weights="weights.npy")
    coords = {name: elements.coords[name] for name in elements.axes[1:]}
    sums = np.tensordot(np.load("weights.npy"), elements.field, 1)
    patterns = [gpu_echo.Measurement(field, tuple(coords), coords) for field in sums]
    axes = (picture := figure(6.4, 3.6)).subplots()
    gpu_echo.plot(patterns, labels=[f"Steered to {angle}°" for angle in steer], ax=axes)
    return picture


def scan() -> Figure:
    table = gpu_echo.sweep("demo-array.h5", steer_deg=range(-60, 61), taper="taylor:25dB", bits=4).table
    loss, pointing = (picture := figure(7.2, 2.9)).subplots(1, 2)
    for ghz, colour in ((27, RED), (28, BLUE), (29, "#009e73")):
        rows = np.isclose(table["frequency_hz"], ghz * 1e9)
        loss.plot(table["steer_deg"][rows], table["scan_loss_db"][rows], color=colour)
        pointing.plot(table["steer_deg"][rows], table["pointing_error_deg"][rows], color=colour, label=f"{ghz} GHz")
    loss.axhline(4, color=GREY, linestyle="--", label="limit")
    for axes, name in ((loss, "Scan loss (dB)"), (pointing, "Pointing error (°)")):
        axes.set(xlabel="Steering angle (°)", ylabel=name, xticks=range(-60, 61, 30))
        axes.legend(frameon=False, fontsize="small", loc="center" if axes is loss else "upper center")
    return picture


def main(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as demo, contextlib.chdir(gpu_echo.demo(demo).folder):
        for draw in (before_and_after, set_up, delays, faulty_unit, deviations, beams, scan):
            draw().savefig(full := BytesIO(), format="png", dpi=110, bbox_inches="tight")
            small = Image.open(full).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)  # a smaller file
            small.save(folder / f"{draw.__name__.replace('_', '-')}.png", optimize=True)


if __name__ == "__main__":
    main(Path(__file__).resolve().parent)
