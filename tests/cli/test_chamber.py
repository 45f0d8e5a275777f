"""`gpu-echo chamber`, from files to patterns and reports."""

import json
import shlex
from dataclasses import replace

import numpy as np
import pytest

import gpu_echo
from gpu_echo.simulate.cavity_arrays import power_error_db, small_array_scene
from gpu_echo.simulate.cavity_scenes import level_error_db, small_scene

SCENE = small_scene(161, decay_s=60e-9, antennas=4, probes=20, probe_radius_m=0.35, elements=2)
WEIGHTS = SCENE.steered([0, 30, 45])
OPTIONS = ("--radius", "8cm", "--ring", "3ns", "--backend", "numpy")


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    units = SCENE.measured(WEIGHTS)
    gpu_echo.write(SCENE.channel(50), "channel.h5")
    gpu_echo.write(replace(units, coords={**units.coords, "unit": np.array(["007", "<b>8", "9"])}), "units.h5")
    return tmp_path


@pytest.fixture
def calibrated(here, cli):
    assert cli("chamber", "calibrate", "channel.h5", "-o", "plan.h5", *OPTIONS).status == 0
    return here


def error_db(path):
    output = gpu_echo.read(path)
    true = SCENE.truth(WEIGHTS, output.coords["angle_deg"]).field
    return level_error_db(output.field, true)[..., 16:-16].max()


def touchstone(path, sweep):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = (f"{f:.0f} 0 0 {s.real:.7g} {s.imag:.7g} 0 0 0 0" for f, s in zip(SCENE.frequency_hz, sweep, strict=True))
    path.write_text("# Hz S RI R 50\n" + "\n".join(rows) + "\n")


def test_calibrate_then_retrieve(calibrated, cli):
    assert cli("chamber", "retrieve", "plan.h5", "units.h5", "-o", "out.h5").status == 0
    output = gpu_echo.read("out.h5")
    assert output.sizes == {"unit": 3, "angle_deg": 180, "frequency_hz": 161}
    assert output.coords["unit"][0] == "007" and output.extras["fits"].all()
    assert output.extras["supported"].dtype == bool and (output.extras["residual_db"] < -24).all()
    assert error_db("out.h5") < 0.5 and output.extras["uncertainty_db"].shape == (3, 161)


def test_a_lone_unit_needs_no_unit_axis(calibrated, cli):
    units = SCENE.measured(WEIGHTS)
    for name, field, status in (("sound", units.field[0], 0), ("swapped", units.field[0, ::-1], 1)):
        gpu_echo.write(gpu_echo.Measurement(field, units.axes[1:], units.coords), "one.h5")
        done = cli("chamber", "retrieve", "plan.h5", "one.h5", "-o", f"{name}.h5", "--report", f"{name}.html")
        output = gpu_echo.read(f"{name}.h5")
        assert done.status == status and output.axes == ("angle_deg", "frequency_hz")
        assert np.isnan(output.field).any() == bool(status) == ("must not be trusted" in done.err)


def test_blocks_a_thinned_band_and_a_table_give_the_same_numbers(calibrated, cli, monkeypatch):
    cli("chamber", "retrieve", "plan.h5", "units.h5", "-o", "whole.h5")
    monkeypatch.setattr(gpu_echo.chamber.ChamberPlan, "block_samples", 2000)
    for name in ("part.h5", "part.csv"):
        done = cli(
            "chamber", "retrieve", "plan.h5", "units.h5", "-o", name, "--band=0.75GHz:1.1GHz", "--frequency-step=75MHz"
        )
        assert done.status == 0
        np.testing.assert_allclose(
            gpu_echo.read(name).field, gpu_echo.read("whole.h5").field[..., 40:121:20], atol=1e-4
        )


def test_a_unit_that_does_not_fit_gets_no_pattern_and_the_status_1(calibrated, cli, open_page):
    units = gpu_echo.read("units.h5")
    units.field[1, 2] *= 1j
    units.field[2, 0, 5] = np.nan
    gpu_echo.write(units, "units.h5")
    done = cli("chamber", "retrieve", "plan.h5", "units.h5", "-o", "out.h5", "--json", "--report", "out.html")
    flagged = json.loads(done.out)["unfitted"]
    assert done.status == 1 and [one["unit"] for one in flagged] == ["unit <b>8", "unit 9"]
    assert flagged[0]["residual_db"] > -10 and flagged[1]["residual_db"] is None
    output = gpu_echo.read("out.h5")
    assert np.isfinite(output.field[0]).all() and np.isnan(output.field[1:]).all()
    assert output.extras["fits"].tolist() == [True, False, False]

    page = open_page(calibrated / "out.html")
    assert "unit <b>8" in page.inner_text("#flagged") and page.inner_text("#unit") == "unit 007"
    page.select_option("#frequency", "10")
    drawn = page.evaluate("document.getElementById('polar').data[0].r")
    assert max(drawn) == pytest.approx(20 * np.log10(np.abs(output.field[0, :, 20]).max()), abs=0.02)


def test_the_calibrations_report_and_the_command_that_repeats_it(here, cli, open_page):
    options = ("--method", "time-reversal", "--antennas", "0,2,3", "--gate=0.2ns:3ns", "--max-residual=-20dB")
    done = cli(
        "chamber", "calibrate", "channel.h5", "-o", "plan.h5", *OPTIONS, *options, "--json", "--report", "c.html"
    )
    figures = json.loads(done.out)
    assert figures["antennas"] == [0, 2, 3] and figures["max_residual_db"] == -20
    assert figures["gate_s"] == pytest.approx([0.2e-9, 3e-9]) and figures["decay_s"] == pytest.approx(60e-9, rel=0.15)
    page = open_page(here / "c.html")
    assert "Free-space window" in page.inner_text("#chamber") and page.locator(".js-plotly-plot").count() == 4
    assert json.loads(cli(*shlex.split(page.inner_text("#command"))[1:], "--json").out) == figures


def test_the_study_advises(here, cli, open_page):
    done = cli("chamber", "study", "channel.h5", *OPTIONS, "--report", "study.html")
    assert done.status == 0 and "6 of 6" in done.out
    assert open_page(here / "study.html").inner_text("#advice") in done.out
    done = cli("chamber", "study", "channel.h5", *OPTIONS, "--method=time-reversal", "--measured=units.h5", "--json")
    assert [row["tried"] for row in json.loads(done.out)["counts"]] == [4, 6, 4, 1]


def test_folders_of_touchstone_files(here, cli):
    channel, units = SCENE.channel(50).field, SCENE.measured(WEIGHTS).field
    for antenna, probe in np.ndindex(channel.shape[:2]):
        touchstone(here / f"cal/Ant{antenna + 1}/probe_{probe * 18}.s2p", channel[antenna, probe])
    for unit, antenna in np.ndindex(units.shape[:2]):
        touchstone(here / f"lot/A{unit + 9}_ant{antenna + 1}.s2p", units[unit, antenna])
    np.testing.assert_allclose(gpu_echo.read("cal").field, channel.swapaxes(0, 1), rtol=1e-6)
    told = cli("info", "lot", "--json", "--name-pattern={unit}_ant{antenna}.s2p").out
    assert json.loads(told)["axes"] == {"unit": 3, "antenna": 4, "frequency_hz": 161}
    calibrate = ("chamber", "calibrate", "cal", "-o", "plan.h5", *OPTIONS, "--probe-radius=35cm", "--antennas=1,2,4")
    assert cli(*calibrate).status == 0
    for more in ((), ("--name-pattern", "{unit}_ant{antenna}.s2p")):
        assert cli("chamber", "retrieve", "plan.h5", "lot", "-o", "out.h5", *more).status == 0
        assert gpu_echo.read("out.h5").coords["unit"].tolist() == ["A9", "A10", "A11"] and error_db("out.h5") < 0.6

    assert "does not suit" in cli(*calibrate, "--name-pattern", "{angle}.s2p").err
    (here / "cal/Ant2/probe_36.s2p").rename(here / "cal/Ant2/retake.s2p")
    assert "retake.s2p: the name does not say" in cli(*calibrate).err
    (here / "cal/Ant2/retake.s2p").unlink()
    assert "no file is for antenna 2 and probe 36" in cli(*calibrate).err
    for path in here.glob("cal/*/probe_36.s2p"):
        path.unlink()
    assert "skip after 18" in cli(*calibrate).err
    short = here / "lot/A10_ant2.s2p"
    short.write_text("".join(short.read_text().splitlines(keepends=True)[:-1]))
    assert "A10_ant2.s2p: its frequencies" in cli("chamber", "retrieve", "plan.h5", "lot", "-o", "out.h5").err


def test_three_dimensions_from_a_list_of_probes_to_the_report(here, cli, open_page):
    scene, weights = small_array_scene(81, decay_s=50e-9, scatters=False), [[1, 1, 1, 1], [1, 1j, 0, 1]]
    gpu_echo.write(replace(scene.channel(), extras={}), "sphere.h5")
    gpu_echo.write(scene.measured(weights), "arrays.h5")
    heading = "X (mm),Y (mm),Z (mm),direction_x,direction_y,direction_z"
    np.savetxt(
        "probes.csv", np.hstack([1e3 * scene.probes[0], scene.probes[1]]), "%.4f", ",", header=heading, comments=""
    )
    options = ("--radius=7.5cm", "--ring=0ns", "--probes=probes.csv", "--report=c.html", "--json")
    assert json.loads(cli("chamber", "calibrate", "sphere.h5", "-o", "plan.h5", *options).out)["dimensions"] == 3
    assert "both polarisations" in open_page(here / "c.html").inner_text("#chamber")
    options = ("--band=0.975GHz:1.125GHz", "--frequency-step=75MHz", "--report=out.html")
    assert "2 of 2 units" in cli("chamber", "retrieve", "plan.h5", "arrays.h5", "-o", "out.h5", *options).out
    output = gpu_echo.read("out.h5")
    assert output.sizes == {"unit": 2, "polarization": 2, "theta_deg": 37, "phi_deg": 72, "frequency_hz": 3}
    assert power_error_db(output.field, scene.truth(weights, 5, [20, 40, 60]).field).max() < 0.5

    page = open_page(here / "out.html")
    page.select_option("#part", "1")
    drawn = page.evaluate("document.getElementById('cartesian').data[0].z")
    np.testing.assert_allclose(10 ** (np.array(drawn) / 20), np.abs(output.field[0, 1, ..., 1]), atol=0.01)


def test_known_elements(here, cli):
    gpu_echo.write(SCENE.element_responses(), "elements.h5")
    gpu_echo.write(SCENE.truth(np.eye(2), np.arange(0, 360, 10)), "patterns.h5")
    calibrate = ("chamber", "calibrate", "elements.h5", *OPTIONS, "--patterns=patterns.h5", "-o")
    assert "never overwritten" in cli(*calibrate, "patterns.h5").err
    assert "An error in their patterns" in cli(*calibrate, "plan.h5").out
    assert cli("chamber", "retrieve", "plan.h5", "units.h5", "-o", "out.h5").status == 0 and error_db("out.h5") < 0.2
    assert "Keep --antennas" in cli("chamber", "study", "elements.h5", *OPTIONS, "--patterns=patterns.h5").out


def test_time_records_with_their_excitation_in_another_file(calibrated, cli):
    times = np.arange(800) / 3e9
    waves = np.exp(2j * np.pi * np.outer(SCENE.frequency_hz, times - 5e-9))
    records = gpu_echo.Measurement(
        (SCENE.measured(WEIGHTS).field @ waves).real, ("unit", "antenna", "time_s"), {"time_s": times}
    )
    gpu_echo.write(records, "records.h5")
    gpu_echo.write(gpu_echo.Measurement(waves.sum(axis=0).real, "time_s", {"time_s": times}), "pulse.h5")
    retrieve = ("chamber", "retrieve", "plan.h5", "records.h5", "-o", "out.h5")
    assert "--excitation" in cli(*retrieve).err
    assert cli(*retrieve, "--excitation", "pulse.h5").status == 0 and error_db("out.h5") < 0.5


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("calibrate channel.h5 -o new.h5 --radius 0.08", "not a number with a unit"),
        ("calibrate channel.h5 -o new.csv --radius 8cm", "ends in .h5"),
        ("calibrate channel.h5 -o channel.h5 --radius 8cm", "never overwritten"),
        ("calibrate channel.h5 -o new.h5 --radius 8cm --antennas 0-2", "like 0,7,10"),
        ("calibrate channel.h5 -o new.h5 --radius 8cm --probe-radius 1m", "its own"),
        ("calibrate channel.h5 -o new.h5 --radius 8cm --excitation units.h5", "no axis 'time_s'"),
        ("calibrate units.h5 -o new.h5 --radius 8cm --report new.html", "units.h5: the channel has axes"),
        ("calibrate missing.h5 -o new.h5 --radius 8cm", "missing.h5"),
        ("retrieve units.h5 plan.h5 -o new.h5", "format"),
        ("retrieve plan.h5 units.h5 -o plan.h5", "never overwritten"),
        ("retrieve plan.h5 units.h5 -o new.h5 --report new.txt", ".html"),
        ("retrieve plan.h5 units.h5 -o new.h5 --frequency-step 0", "above zero"),
        ("retrieve plan.h5 units.h5 -o new.h5 --precision half --report new.html", "precision"),
        ("retrieve gate.h5 units.h5 -o new.h5", "a plan of a time gate, not of a reverberation chamber"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(calibrated, cli, command, message):
    gpu_echo.save_plan(gpu_echo.plan_gate(SCENE.frequency_hz, (0, 20e-9)), "gate.h5")
    before = {path: path.read_bytes() for path in calibrated.iterdir()}
    done = cli("chamber", *command.split())
    assert done.status == 2 and message in done.err
    assert {path: path.read_bytes() for path in calibrated.iterdir()} == before


def test_a_readers_guess_is_passed_on(calibrated, cli):
    for name in ("channel.h5", "units.h5"):
        gpu_echo.write(replace(gpu_echo.read(name), attrs={"read_warnings": [f"A guess in {name}."]}), name)
    assert "A guess in channel.h5" in cli("chamber", "calibrate", "channel.h5", "-o", "plan.h5", *OPTIONS).err
    assert "A guess in units.h5" in cli("chamber", "retrieve", "plan.h5", "units.h5", "-o", "out.h5").err
