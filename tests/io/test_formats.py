"""What holds for every text format."""

import re

import pytest

import gpu_echo
from gpu_echo import EchoError
from tests.io.samples import ANGLES, CUT, FREQUENCY, SAMPLES, assert_holds, pairs, text, told

SAVINGS = {
    "as it is": lambda text: text.encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "Windows code page": lambda text: text.encode("cp1252"),
    "DOS code page": lambda text: text.encode("cp437") + b"\x1a",
    "Chinese code page": lambda text: text.encode("gbk"),
    "CR LF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "no last line ending": lambda text: text.rstrip().encode(),
    "trailing spaces and blank lines": lambda text: (text.replace("\n", "  \n") + "\n\n").encode(),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("name", SAMPLES)
def test_content_alone_gives_the_format_however_the_file_was_saved(load, name, saving):
    sample = SAMPLES[name]
    measurement = load(SAVINGS[saving](sample.text), "data", **sample.options)
    assert_holds(measurement, sample.values, sample.coords)
    assert not told(measurement, "warnings")


EDITS = {
    "titles": lambda text: "Horn antenna, run 2\nData of 4 May\n" + text,
    "decimal commas": lambda text: re.sub(r"(?<=\d)\.(?=\d)", ",", text),
    "tabs": lambda text: re.sub(" {2,}", "\t", text),
    "upper case": str.upper,
    "lower case": str.lower,
}


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("name", [name for name in SAMPLES if not name.endswith((".csv", ".s2p", ".ts"))])
def test_an_edited_file_of_a_solver_or_range_gives_the_same(load, name, edit):
    sample = SAMPLES[name]
    measurement = load(EDITS[edit](sample.text), "data", **sample.options)
    assert_holds(measurement, sample.values, sample.coords)
    assert not told(measurement, "warnings")


@pytest.mark.parametrize(
    ("line", "axis"),
    [("CONSTANT ANGLE {}", {"angle_deg": ANGLES}), ("COMMENT {}", {"configuration": [1, 2, 3]})],
)
def test_the_packages_of_a_citifile_become_an_axis(load, line, axis):
    content = "".join(
        text(
            ["CITIFILE A.01.00", "NAME DATA", line.format(angle), "VAR FREQ MAG 5", "DATA S[2,1] RI"],
            ["VAR_LIST_BEGIN", *map(str, FREQUENCY), "VAR_LIST_END"],
            ["BEGIN", *(pairs(z, between=",") for z in sweep), "END"],
        )
        for angle, sweep in zip(ANGLES, CUT, strict=True)
    )
    assert_holds(load(content, "a.cti"), CUT, axis | {"frequency_hz": FREQUENCY})


@pytest.mark.parametrize("name", [name for name in SAMPLES if name != "two.ts"])
def test_a_file_cut_in_the_middle_of_a_row_is_refused_with_its_line(load, name):
    lines = SAMPLES[name].text.splitlines()
    last = max((at for at, line in enumerate(lines) if len(line) > 20), default=-2)  # MSI has no long line
    with pytest.raises(EchoError, match=rf"{name}, line \d+: "):
        load("\n".join([*lines[:last], lines[last][:9]]), name, **SAMPLES[name].options)


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "empty"), (bytes(range(256)) * 4, "binary"), (b"Dear colleague,\nsee below.\n", "no known format")],
)
def test_what_is_no_measurement_is_refused(load, content, cause):
    with pytest.raises(EchoError, match=cause):
        load(content)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(EchoError, match=r"gone\.csv: there is no such file"):
        gpu_echo.read(tmp_path / "gone.csv")


def test_input_format_overrides_recognition(load):
    text = "# GHz dB\n1 -6\n2 -20\n"
    measurement = load(text, "trace.txt", input_format="table", columns="freq_GHz,dB")
    assert measurement.field.real == pytest.approx([0.5012, 0.1], abs=1e-4)


def test_an_option_that_means_nothing_to_the_format_is_reported(load):
    assert "option sheet has no effect" in told(load(SAMPLES["long.csv"].text, sheet="Cut"), "warnings")


@pytest.mark.parametrize(
    "options",
    [
        {"units": "frequency=furlong"},
        {"units": "GHz"},
        {"decimal": "dot"},
        {"frequencies": "10"},
        {"frequencies": "1GHz"},
        {"input_format": "pickle"},
        {"parameter": 21},
        {"columns": "angle,freq,real"},
        {"columns": "angle,freq,real,nonsense"},
    ],
)
def test_a_bad_option_is_named(load, options):
    with pytest.raises(EchoError, match=rf"\b{next(iter(options))}: |option {next(iter(options))} "):
        load(SAMPLES["long.csv"].text, **options)
