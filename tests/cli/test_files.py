import inspect
import json

import pytest

import gpu_echo
from gpu_echo.cli import main
from gpu_echo.options import flag
from gpu_echo.reading import Reading
from tests.io.samples import CUT, CUT_COORDS, SAMPLES, assert_holds, long_csv


@pytest.fixture
def cut(tmp_path):
    (tmp_path / "cut.csv").write_text(long_csv("angle,freq,re,im", scale=1e9))
    return str(tmp_path / "cut.csv")


def test_info_shows_the_axes_and_the_guesses(cut, capsys):
    assert main(["info", cut]) == 0
    shown = capsys.readouterr().out
    assert "3: -10° to 12.5° in uneven steps" in shown
    assert "5: 4 GHz to 5 GHz in steps of 250 MHz (alias-free for 4 ns)" in shown
    assert "'re' as real" in shown
    assert "taken as GHz" in shown


@pytest.mark.parametrize("name", SAMPLES)
def test_info_as_json(tmp_path, capsys, name):
    (tmp_path / name).write_text(SAMPLES[name].text, encoding="utf-8")
    assert (
        main(
            [
                "info",
                str(tmp_path / name),
                "--json",
                *(f"{flag(key)}={text}" for key, text in SAMPLES[name].options.items()),
            ]
        )
        == 0
    )
    axes = json.loads(capsys.readouterr().out)["axes"]
    assert list(axes.items()) == list(zip(SAMPLES[name].coords, SAMPLES[name].values.shape, strict=True))


def test_convert_warns_of_a_guess_and_the_warning_stays_with_the_data(cut, tmp_path, capsys):
    assert main(["convert", cut, "-o", str(tmp_path / "cut.h5")]) == 0
    assert "warning: The frequencies have no unit" in capsys.readouterr().err
    assert_holds(gpu_echo.read(tmp_path / "cut.h5"), CUT, CUT_COORDS)
    assert main(["info", str(tmp_path / "cut.h5"), "--json"]) == 0
    assert "taken as GHz" in json.loads(capsys.readouterr().out)["warnings"][0]


@pytest.mark.parametrize(
    ("output", "flags", "message"),
    [("cut.csv", [], "never overwritten"), ("cut.doc", [], "no format"), ("a.h5", ["--units=GHz"], "--units")],
)
def test_a_refusal_is_one_line_and_writes_nothing(cut, tmp_path, capsys, output, flags, message):
    before = (tmp_path / "cut.csv").read_bytes()
    assert main(["convert", cut, "-o", str(tmp_path / output), *flags]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_every_reading_option_is_a_flag():
    assert set(inspect.signature(gpu_echo.read).parameters) - {"path"} == set(Reading.declarations())


def test_info_as_json_gives_a_code_for_each_warning(cut, cli):
    told = json.loads(cli("info", cut, "--json", "--sheet=Cut").out)
    assert told["warning_codes"] == ["option-ignored", "unit-guessed"]
    assert "The option --sheet has" in told["warnings"][0] and "--units=frequency=GHz" in told["warnings"][1]


@pytest.mark.parametrize(
    ("text", "in_python", "in_the_command"),
    [
        ("freq,re,im\n4e6,1,2\n5e6,3,4\n", "as in units='frequency=Hz'.", "as in --units=frequency=Hz."),
        ("freq Hz,re,im\n4,1,2\n5,nan,4\n", "or pass drop_incomplete=True.", "or pass --drop-incomplete."),
        ("freq Hz,S11 dB,S22 dB\n4,-1,-2\n5,-3,-4\n", "with the option parameter.", "with the option --parameter."),
    ],
)
def test_an_error_names_an_option_as_its_caller_writes_it(tmp_path, cli, text, in_python, in_the_command):
    (path := tmp_path / "sweep.csv").write_text(text)
    assert cli("info", path).err.rstrip().endswith(in_the_command)
    with pytest.raises(gpu_echo.EchoError) as raised:
        gpu_echo.read(path)
    assert str(raised.value).endswith(in_python)
