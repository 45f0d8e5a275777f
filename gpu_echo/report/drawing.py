"""Figures for a paper, with Matplotlib. Each kind draws one unit of each input."""

import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator, MultipleLocator

from gpu_echo.analysis import resampling
from gpu_echo.analysis.directions import directions_of
from gpu_echo.analysis.options import PlotOptions
from gpu_echo.errors import EchoError
from gpu_echo.io.atomic import replacing
from gpu_echo.measurement import ANGLE_AXES, FREQUENCY, POINT, POLARIZATION, UNCERTAINTY, Measurement, valid_only
from gpu_echo.messages import option
from gpu_echo.methods.gating.delays import delay_power
from gpu_echo.methods.gating.sweep import even_sweep
from gpu_echo.report import views
from gpu_echo.units import LIGHT_SPEED, hertz
from gpu_echo.waves import Reals, decibels, spherical_frame

PROJECTIONS = {"polar": "polar", "3d": "3d"}
# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")


@dataclass(frozen=True, eq=False)
class Drawing:
    """One unit of each input, by its name in the legend."""

    patterns: dict[str, Measurement]
    options: PlotOptions

    @property
    def first(self) -> Measurement:
        return next(iter(self.patterns.values()))

    @property
    def depth(self) -> float:
        return self.options.range_db or 40.0

    @property
    def level_title(self) -> str:
        return "Relative level (dB)" if self.options.normalise else "Level (dB)"

    @property
    def kind(self) -> str:
        if self.options.kind != "auto":
            return self.options.kind
        if not resampling.turning_axis(self.first):
            return "map" if "position_m" in self.first.extras else "frequency"
        return "cut" if resampling.is_grid(self.first) or not directions_of(self.first).lines[0].circular else "polar"

    def spots(self, pattern: Measurement) -> Measurement:
        """At the frequencies to draw: by default the middle of the band that all the inputs have."""
        if FREQUENCY not in pattern.coords:
            return pattern.isel(frequency_hz=[pattern.sizes[FREQUENCY] // 2])
        bands = np.array(
            [np.sort(own.frequency_hz)[[0, -1]] for own in self.patterns.values() if FREQUENCY in own.coords]
        )
        wanted = (
            (bands[:, 0].max() + bands[:, 1].min()) / 2
            if self.options.frequency_hz is None
            else self.options.frequency_hz
        )
        return pattern.sel(frequency_hz=np.atleast_1d(wanted).tolist())

    def only(self, needs: str, has: Callable[[Measurement], Any]) -> tuple[Measurement, str]:
        """For a kind that shows one pattern at one frequency; and that frequency."""
        pattern = self.spots(self.first)
        if len(self.patterns) > 1 or pattern.sizes[FREQUENCY] > 1 or not has(pattern):
            raise EchoError(
                f"{option('kind', self.kind)}: it shows {needs} at one frequency. Give that, or another kind."
            )
        return pattern, _frequency(pattern, 0)

    def levels(self, power: Reals) -> Reals:
        return np.asarray(decibels(power / (np.nanmax(power) if self.options.normalise else 1)))


def _frequency(pattern: Measurement, index: int) -> str:
    return hertz(pattern.frequency_hz[index]) if FREQUENCY in pattern.coords else ""


def new_figure(kind: str, in_pyplot: bool) -> Figure:
    """One for a file stays out of pyplot, which would need a display and keep it for ever."""
    make = importlib.import_module("matplotlib.pyplot").figure if in_pyplot else Figure
    return make(figsize=(5.2, 4.8) if kind in ("polar", "uv", "3d") else (6.4, 3.9), layout="constrained")


def save(figure: Any, path: Path) -> None:
    """Text stays text, in fonts that publishers accept."""
    with replacing(path) as draft, rc_context({"pdf.fonttype": 42, "svg.fonttype": "none"}):
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=300)


def draw(drawing: Drawing, axes: Any) -> None:
    if (needed := PROJECTIONS.get(drawing.kind, "rectilinear")) != axes.name:
        raise EchoError(f"ax: the kind {drawing.kind} needs axes with the projection '{needed}'. Give those, or none.")
    _KINDS[drawing.kind](drawing, axes)
    if drawing.options.title:
        axes.set_title(drawing.options.title, parse_math=False)


def _degrees() -> MaxNLocator:
    return MaxNLocator(9, steps=[1, 1.5, 3, 4.5, 9, 10])


def _finish(axes: Any, names: Sequence[Sequence[str]], lines: Sequence[Any]) -> None:
    """Each line's label says what sets it apart, and the legend's title what all share."""
    shared = [parts[0] if len(set(parts)) == 1 else "" for parts in zip(*names, strict=True)]
    for line, parts in zip(lines, names, strict=True):
        line.set_zorder(2.4 - 0.01 * lines.index(line))  # the first is on top
        line.set_label(
            ", ".join(part for part, same in zip(parts, shared, strict=True) if part and not same) or parts[0]
        )
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.07 if axes.name == "polar" else -0.16)}
    if len(handles := axes.get_legend_handles_labels()[0]) > 1:
        columns = min(len(handles), 4, max(1, 84 // (6 + max(len(each.get_label()) for each in handles))))
        axes.legend(frameon=False, fontsize="small", ncols=columns, **below)
    axes.annotate(
        ", ".join(filter(None, shared[1:])),
        (1, 1.01),
        xycoords="axes fraction",
        ha="right",
        va="bottom",
        fontsize="small",
    )
    axes.grid(linewidth=0.4, color="0.8")


def _cuts(drawing: Drawing, axes: Any) -> None:
    polar, options, middles = axes.name == "polar", drawing.options, dict[str, float]()
    planes: list[Any] = [(phi, None) for phi in np.atleast_1d(options.phi_deg).tolist() if phi is not None]
    planes += [] if options.theta_deg is None else [(None, options.theta_deg)]
    model = drawing.spots(drawing.first) if options.components else views.in_purest_basis(drawing.spots(drawing.first))
    planes = planes or (views.planes(model) if resampling.is_grid(model) else [(model.attrs.get("phi_deg", 0), None)])
    drawn: list[tuple[tuple[str, str, str, str], views.Curve, Reals, float]] = []
    for name, whole in drawing.patterns.items():
        pattern = drawing.spots(whole)
        curves = views.curves(views.like(pattern, model), planes)
        if not curves:
            raise EchoError(f"{name}: the grid does not hold that cut. Give another {option('phi_deg')}.")
        peak = np.nanmax([np.nanmax(curve.power, axis=0) for curve in curves], axis=0)
        bar = 10 ** (pattern.extras.get(UNCERTAINTY, np.full(len(peak), -np.inf)) / 20) * np.sqrt(peak)
        for curve in curves:
            curve = views.centred(curve, middles.setdefault("all", views.beam_deg(curve)))
            for f, scale in enumerate(np.sqrt(peak) if options.normalise else np.ones(len(peak))):
                parts = (name, _frequency(pattern, f), curve.plane, curve.polarization)
                drawn.append((parts, curve, np.sqrt(curve.power[:, f]) / scale, bar[f] / scale))
    top = 5 * np.ceil(max(np.nanmax(2 * decibels(level)) for _, _, level, _ in drawn) / 5 - 1e-6)
    floor, colours, lines = top - drawing.depth, dict[tuple[str, ...], str](), list[Any]()

    def shown(level: Reals) -> Reals:
        return np.asarray(np.maximum(2 * decibels(np.maximum(level, 0)), floor if polar else floor - 20))

    for parts, curve, level, bar in drawn:
        colour = colours.setdefault(parts[:3], _COLOURS[(len(colours) + len(axes.lines) - len(lines)) % len(_COLOURS)])
        x = np.radians(curve.angles_deg) if polar else curve.angles_deg
        lines += axes.plot(
            x, shown(level), "--" if curve.minor else "-", color=colour, linewidth=1 if curve.minor else 1.4
        )
        if bar > 0 and not curve.minor:
            axes.fill_between(x, shown(level - bar), shown(level + bar), color=colour, alpha=0.18, linewidth=0)
    if len(axes.lines) > len(lines):  # what was drawn before stays in view
        floor, top = (
            min(floor, axes.get_ylim()[0]),
            max(top, np.nanmax(np.concatenate([line.get_ydata() for line in axes.lines]))),
        )
    if polar:
        axes.set(theta_offset=np.pi / 2, theta_direction=-1, rlim=(floor, top), rlabel_position=202.5)
        axes.set_thetagrids(
            range(0, 360, 30), [f"{at - 360 * (at > 180)}°".replace("-", "−") for at in range(0, 360, 30)]
        )
        axes.tick_params(axis="x", pad=7, labelsize="small")
        rings = [at for at in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(floor, top) if floor < at <= top]
        axes.set_rgrids(
            rings, [f"{at:g}{' dB' * bool(at == rings[-1])}".replace("-", "−") for at in rings], fontsize="small"
        )
        for label in axes.get_yticklabels():
            label.set_path_effects([withStroke(linewidth=2.5, foreground="white")])
        axes.yaxis.set_zorder(3)
    else:
        known = np.concatenate([curve.angles_deg[np.isfinite(level)] for _, curve, level, _ in drawn])
        along = {resampling.turning_axis(drawing.first)}
        if resampling.is_grid(drawing.first):
            along = {"theta_deg" if theta is None else "phi_deg" for _, theta in planes}
        axes.set(xlim=(known.min(), known.max()), ylim=(floor, top + 1), ylabel=drawing.level_title)
        axes.set_xlabel(views.ANGLE_TITLES[str(along.pop()) if len(along) == 1 else ANGLE_AXES[0]])
        axes.xaxis.set_major_locator(
            MultipleLocator(45 if np.ptp(known) > 200 else 30) if np.ptp(known) > 110 else MaxNLocator()
        )
    _finish(axes, [parts for parts, *_ in drawn], lines)


def _image(
    drawing: Drawing, axes: Any, x: Reals, y: Reals, power: Reals, note: str, depth: float | None = None
) -> None:
    level = drawing.levels(power)
    limits = {"vmax": np.nanmax(level), "vmin": np.nanmax(level) - (depth or drawing.depth)}
    mesh = axes.pcolormesh(x, y, level, shading="nearest" if x.ndim == 1 else "gouraud", rasterized=True, **limits)
    axes.figure.colorbar(mesh, ax=axes, label=drawing.level_title, shrink=0.8 if x.ndim > 1 else 1)
    axes.set_title(note, loc="right", fontsize="small")


def _map(drawing: Drawing, axes: Any) -> None:
    first = drawing.first
    if "position_m" in first.extras and POINT in first.axes:
        scan, note = drawing.only("one scan", lambda _: True)
        places, level = scan.extras["position_m"], drawing.levels(views.power_of(scan, POINT))
        across = np.sort(np.argsort(np.ptp(places, axis=0))[1:])
        flat, order = places[:, across], np.argsort(level)
        flat, kept = np.unique(flat[order[::-1]].round(6), axis=0, return_index=True)  # the strongest at each place
        mesh = axes.tripcolor(
            *flat.T, level[order[::-1]][kept], shading="gouraud", vmin=level.max() - drawing.depth, rasterized=True
        )
        axes.figure.colorbar(mesh, ax=axes, label=drawing.level_title)
        axes.set(xlabel=f"{'xyz'[across[0]]} (m)", ylabel=f"{'xyz'[across[1]]} (m)", aspect="equal")
        axes.set_title(note, loc="right", fontsize="small")
    elif resampling.is_grid(first) or first.sizes[FREQUENCY] == 1 or len(drawing.patterns) > 1:
        grid, note = drawing.only("one theta-phi grid", resampling.is_grid)
        theta, phi = directions_of(grid).lines
        _image(
            drawing,
            axes,
            phi.angles_deg,
            theta.angles_deg,
            views.power_of(valid_only(grid), theta.name, phi.name)[np.ix_(theta.kept, phi.kept)],
            note,
        )
        axes.set(xlabel="Phi (°)", ylabel="Theta (°)", ylim=axes.get_ylim()[::-1])
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(_degrees())
    else:
        curve = _total(first)
        _image(drawing, axes, curve.angles_deg, first.frequency_hz / 1e9, curve.power.T, "")
        axes.set(xlabel="Angle (°)", ylabel="Frequency (GHz)")
        axes.xaxis.set_major_locator(_degrees())


def _total(cut: Measurement, power: Reals | None = None) -> views.Curve:
    """Of all its polarisations."""
    (line,) = directions_of(cut).lines
    power = views.power_of(cut, line.name, FREQUENCY) if power is None else power
    curve = views.Curve("", "", False, line.angles_deg, power[line.kept], line.circular)
    return views.centred(curve, views.beam_deg(curve))


def _uv(drawing: Drawing, axes: Any) -> None:
    grid, note = drawing.only("one theta-phi grid", resampling.is_grid)
    theta, phi, power = views.on_sphere(grid, 1)
    back = np.nanmax(power[91:], initial=0) > 1.01 * np.nanmax(power[:91], initial=0)
    rings = slice(90, None) if back else slice(91)
    u, v, _ = spherical_frame(theta[rings], phi)[:, 0].T.reshape(3, 91, -1)
    _image(drawing, axes, u, v, power[rings, :, 0], ", ".join(filter(None, [note, "θ ≥ 90°" * bool(back)])))
    for ring in (30, 60, 90):
        axes.plot(
            *np.sin(np.radians(ring)) * np.array([np.cos(np.radians(phi)), np.sin(np.radians(phi))]),
            color="0.85",
            linewidth=0.5,
        )
    axes.set(xlabel="u = sin θ cos φ", ylabel="v = sin θ sin φ", aspect="equal", xlim=(-1, 1), ylim=(-1, 1))


def _solid(drawing: Drawing, axes: Any) -> None:
    grid, note = drawing.only("one theta-phi grid", resampling.is_grid)
    theta, phi, power = views.on_sphere(grid, 2)
    level = drawing.levels(power[..., 0])
    scale = Normalize(np.nanmax(level) - drawing.depth, np.nanmax(level), clip=True)
    radius = np.where(np.isnan(level), np.nan, scale(np.nan_to_num(level, nan=-np.inf)))
    x, y, z = spherical_frame(theta, phi)[:, 0].T.reshape(3, *level.shape) * radius
    axes.plot_surface(
        x,
        y,
        z,
        facecolors=colormaps["viridis"](radius),
        rstride=1,
        cstride=1,
        linewidth=0,
        antialiased=False,
        rasterized=True,
    )
    for name, end in zip("xyz", 1.25 * np.eye(3), strict=True):
        own = radius[{"x": (45, 0), "y": (45, 45), "z": (0, 0)}[name]]
        axes.plot(*np.outer(end, [np.nan_to_num(own) / 1.25, 1]), color="0.2", linewidth=0.8, zorder=5)
        axes.text(*1.07 * end, name, ha="center", va="center", zorder=5)
    axes.set(xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1))
    axes.set_box_aspect((1, 1, 1), zoom=1.35)
    axes.view_init(22, 35)
    axes.set_axis_off()
    axes.figure.colorbar(ScalarMappable(scale, "viridis"), ax=axes, label=drawing.level_title, shrink=0.65)
    axes.set_title(note, loc="right", fontsize="small")


def _response(drawing: Drawing, axes: Any) -> None:
    """Towards the first input's strongest direction."""
    place = _strongest(drawing.first)
    names, lines = [], []
    for name, pattern in drawing.patterns.items():
        pattern = pattern.sel(**{axis: value for axis, value in place.items() if axis in pattern.axes})
        where = ", ".join(
            f"{axis.removesuffix('_deg')} {value:g}{'°' * axis.endswith('_deg')}" for axis, value in place.items()
        )
        power = views.power_of(pattern, FREQUENCY)
        colour = _COLOURS[len(axes.lines) % len(_COLOURS)]
        lines += axes.plot(
            pattern.frequency_hz / 1e9,
            drawing.levels(power),
            color=colour,
            linewidth=1.2,
            marker="." * (len(power) < 20),
        )
        names.append((name, where))
    axes.set(xlabel="Frequency (GHz)", ylabel=drawing.level_title)
    axes.margins(x=0)
    if drawing.options.range_db:
        axes.set_ylim(axes.get_ylim()[1] - drawing.depth, None)
    _finish(axes, names, lines)


def _strongest(pattern: Measurement) -> dict[str, Any]:
    names = [name for name in pattern.axes if name not in (FREQUENCY, POLARIZATION)]
    power = np.nan_to_num(views.power_of(pattern, *names))
    places = zip(names, np.unravel_index(power.argmax(), power.shape), strict=True)
    return {name: pattern.coords[name][at].item() if name in pattern.coords else int(at) for name, at in places}


def _delays(drawing: Drawing, axes: Any) -> None:
    """One cut is shown by angle too, and anything else as a mean."""
    names, lines, depth = [], [], drawing.options.range_db or 60.0
    for name, pattern in drawing.patterns.items():
        sweep, angle = even_sweep(pattern.frequency_hz), resampling.turning_axis(pattern)
        by_angle = angle and len(drawing.patterns) == 1 and not resampling.is_grid(pattern)
        field = np.moveaxis(
            pattern.field,
            [pattern.axes.index(own) for own in (angle or FREQUENCY, FREQUENCY)[not by_angle :]],
            [0, -1][not by_angle :],
        )
        field = field[..., sweep.order].astype(complex)
        power = delay_power(field.reshape(len(field) if by_angle else 1, -1, sweep.size))
        start = int(power.sum(axis=0).argmax()) - power.shape[1] // 5  # a path near either end stays in one piece
        start = start if not 0 <= start <= 0.7 * power.shape[1] else 0
        delay_ns, power = (
            (start + np.arange(power.shape[1])) * sweep.period_s / power.shape[1] * 1e9,
            np.roll(power, -start, 1),
        )
        if by_angle:
            curve = _total(pattern, power)
            _image(drawing, axes, delay_ns, curve.angles_deg, curve.power, "", depth)
            axes.set_ylabel("Angle (°)")
            axes.yaxis.set_major_locator(_degrees())
        else:
            lines += axes.plot(
                delay_ns, drawing.levels(power[0]), color=_COLOURS[len(axes.lines) % len(_COLOURS)], linewidth=1.1
            )
            names.append((name,))
    if lines:
        top = max(line.get_ydata().max() for line in axes.lines) + 3
        axes.set(ylabel=f"Mean {drawing.level_title[0].lower()}{drawing.level_title[1:]}", ylim=(top - depth, top))
        axes.margins(x=0)
        _finish(axes, names, lines)
    metres = LIGHT_SPEED * 1e-9
    axes.secondary_xaxis("top", functions=(lambda ns: ns * metres, lambda m: m / metres)).set_xlabel("Path length (m)")
    axes.set_xlabel("Delay (ns)")


_KINDS = {"polar": _cuts, "cut": _cuts, "map": _map, "uv": _uv, "3d": _solid, "frequency": _response, "delay": _delays}


def overlay(patterns: dict[str, Measurement], options: PlotOptions) -> Figure:
    """Two patterns on one grid, and under them their difference."""
    figure = Figure(figsize=(6.4, 5.4), layout="constrained")
    above, below = figure.subplots(2, height_ratios=(2.6, 1), sharex=True)
    kind = "cut" if resampling.turning_axis(next(iter(patterns.values()))) else "frequency"
    _KINDS[kind](Drawing(patterns, options), above)
    for mine, other in zip(above.lines[: len(above.lines) // 2], above.lines[len(above.lines) // 2 :], strict=True):
        seen = np.asarray(mine.get_ydata()) > above.get_ylim()[1] - 21
        below.plot(
            mine.get_xdata(),
            np.where(seen, other.get_ydata() - mine.get_ydata(), np.nan),
            mine.get_linestyle(),
            color=other.get_color(),
            linewidth=1,
        )
    below.set(xlabel=above.get_xlabel(), ylabel="Difference (dB)")
    below.grid(linewidth=0.4, color="0.8")
    above.set_xlabel("")
    above.legend(frameon=False, fontsize="small", ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    return figure
