"""The layout of `--help`: each command's options under headings, and its examples."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

from gpu_echo.options import flag
from gpu_echo.reading import Reading

EXAMPLES = {
    "demo": ["demo -o gpu-echo-demo"],
    "info": ["info cut.csv", 'info traces/ --name-pattern "az{angle}.s2p"'],
    "convert": ["convert cut.csv -o cut.h5", "convert horn.ffs -o horn.cut --components ludwig3"],
    "clean": [
        "clean cut.csv -o clean.h5 --report clean.html",
        "clean cut.csv -o clean.csv --gate=39ns:46ns",
        "clean cut.csv -o clean.h5 --radius 3cm --offset 0.5m --distance 3.5m",
    ],
    "metrics": ["metrics clean.h5 -o figures.csv", "metrics clean.h5 --reference horn.h5 --reference-gain 10.5"],
    "compare": ["compare clean.h5 simulated.ffs --fit level,phase --figure both.png"],
    "plot": [
        "plot clean.h5 -o pattern.pdf --frequency 5GHz --normalise",
        "plot cut.csv clean.h5 -o both.png --labels Measured,Cleaned",
    ],
    "farfield": ["farfield scan.h5 -o far.h5 --distance 1m --probe WR90"],
    "currents": ["currents scan.h5 -o far.h5 --antenna-sphere=0,0,0,0.1"],
    "svswr": ["svswr cut.h5 -o site.csv --radius 3cm --offset 0.5m --distance 3.5m"],
    "screen": ["screen spec.toml units/ -o results", "screen spec.toml --watch incoming/ -o results"],
    "draft": ["draft no-limits.toml good-units/ -o spec.toml"],
    "sweep": [
        "sweep elements.h5 --steer=-60:60:5 --taper taylor:25dB -o beams.csv",
        "sweep elements.h5 --weights codebook.csv -o beams.csv",
    ],
    "verify": ["verify --backend numpy"],
    "bench": ["bench --quick -o speed.json"],
    "calibrate": ["chamber calibrate channel.h5 -o plan.h5 --radius 0.25m"],
    "retrieve": ["chamber retrieve plan.h5 units.h5 -o patterns.h5"],
    "study": ["chamber study channel.h5 --radius 0.25m"],
}

# Headings and their flags. A flag goes under the first that names it, or else under "Options".
_OWN = {
    "clean": {
        "Time gate": "gate notch shape noise solver",
        "Geometry, for the mode and spatial filters": "radius offset distance offset-angle position boresight "
        "translation centre sources",
        "Flip test": "flipped flipped-as ray-angle flip-solution",
        "Several inputs": "ending reports",
    },
    "metrics": {"Gain": "reference reference-gain gain-offset"},
    "compare": {"Matching the two": "fit magnitude phi theta polarization"},
    "plot": {"What to draw": "kind frequency band phi theta select components", "Look": "normalise range labels title"},
    "farfield": {"The scan": "probe distance radius position", "The far field": "theta phi components directivity"},
    "currents": {
        "Surfaces round the antenna and the scatterers": "antenna-box antenna-sphere antenna-mesh scatterer-box "
        "scatterer-sphere scatterer-mesh mesh-unit spacing",
        "The scan": "probe probe-dipole distance",
        "Time gate": "gate method noise",
        "The far field": "theta phi components directivity",
    },
    "svswr": {
        "Geometry": "radius offset distance offset-angle translation",
        "The echo-free pattern": "reference gate",
        "Smoothing over frequency": "window deviations",
        "For --method cispr": "line positions",
    },
    "screen": {"For the records": "station operator lot"},
    "sweep": {
        "Beam states": "weights steer steer-phi design-frequency taper layout bits",
        "Random element failures": "failures trials seed",
    },
}
_SHARED = {
    "More outputs": "report title json xlsx figure coverage save-weights save-currents save-field field-at",
    "Plans: set up once, and apply to many units": "save-plan plan",
    "Computing": "backend precision memory workers scheduler",
    "Reading the input, if `gpu-echo info` has it wrong": " ".join(flag(name)[2:] for name in Reading.declarations()),
}


class Command(TyperCommand):
    """A command whose help ends with examples, where a terminal leaves them in view."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        headings = _OWN.get(self.name or "", {}) | _SHARED
        sections: dict[str, list[tuple[str, str]]] = {title: [] for title in ("Arguments", "Options", *headings)}
        for parameter in self.get_params(ctx):
            if not (record := parameter.get_help_record(ctx)):
                continue
            if parameter.param_type_name == "argument":
                sections["Arguments"].append((parameter.metavar or record[0], record[1]))
            else:
                name = max(parameter.opts, key=len)[2:]
                title = next((title for title, flags in headings.items() if name in flags.split()), "Options")
                sections[title].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)
        _write_examples(formatter, EXAMPLES[self.name or ""])

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(own.metavar or "" for own in self.params if own.param_type_name == "argument")]


class Group(TyperGroup):
    """The list of commands, and the first to try."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        super().format_options(ctx, formatter)
        first = ("calibrate", "retrieve") if self.name == "chamber" else ("demo", "info", "clean", "metrics", "plot")
        _write_examples(formatter, [EXAMPLES[name][0] for name in first])


def _write_examples(formatter: Any, lines: list[str]) -> None:
    with formatter.section("Examples" if lines[1:] else "Example"):
        for line in lines:
            formatter.write(f"  gpu-echo {line}\n")  # never wrapped, so that it can be pasted
