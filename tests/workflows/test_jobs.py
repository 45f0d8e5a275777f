"""Each job runs from Python, in memory or to files, and gives what its command gives."""

import html
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pandas
import pytest

import gpu_echo
from gpu_echo import EchoError
from gpu_echo.simulate import arrays, ranges, scenes
from gpu_echo.simulate.cavity_scenes import small_scene

ELEMENTS = arrays.line_array(8, np.linspace(-90, 90, 361), np.array([4.9e9, 5e9]), pitch_m=0.03)
CUT = scenes.room(np.linspace(4e9, 6e9, 81), angles=12).measured
SPEC = 'golden = "golden.h5"\n[[limit]]\nmetric = "deviation_db"\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def same_table(result, path):
    written, frame = pandas.read_csv(path, keep_default_na=False, na_values=["nan"]), result.to_pandas()
    assert list(frame) == list(written) == list(result.table)
    for name in frame:
        if frame[name].dtype.kind == "f":
            np.testing.assert_allclose(frame[name], written[name].replace("", np.nan).astype(float), 1e-5, 1e-4)
        else:
            assert frame[name].fillna("").astype(str).tolist() == written[name].astype(str).tolist()


def test_a_sweep_in_memory_has_the_closed_forms_and_the_commands_table(cli):
    phase = 2 * np.pi * 5e9 * 0.03 / 299_792_458 * np.sin(np.radians(20))
    weights = np.array([np.ones(8), np.exp(1j * phase * np.arange(8))])
    result = gpu_echo.sweep(ELEMENTS, weights, band_hz=(5e9, 5e9))
    peak = np.abs(np.tensordot(weights, ELEMENTS.field[..., 1], 1)).max(axis=1)
    np.testing.assert_allclose(result.table["peak_db"], 20 * np.log10(peak), atol=1e-4)
    assert np.abs(result.table["peak_angle_deg"]) == pytest.approx([0, 20], abs=1) and not list(Path().iterdir())
    gpu_echo.write(ELEMENTS, "elements.h5")
    np.save("weights.npy", weights)
    cli("sweep", "elements.h5", "--weights=weights.npy", "--band=5GHz:5GHz", "-o", "states.csv")
    same_table(result, "states.csv")


def test_metrics_has_a_row_for_each_pattern_and_frequency(cli):
    result = gpu_echo.metrics(ELEMENTS, output="python.csv")
    assert result.table["element"].tolist() == np.repeat(np.arange(8), 2).tolist()
    np.testing.assert_allclose(
        result.table["peak_db"], 20 * np.log10(np.abs(ELEMENTS.field).max(axis=1)).ravel(), atol=1e-4
    )
    gpu_echo.write(ELEMENTS, "elements.h5")
    assert json.loads(cli("metrics", "elements.h5", "-o", "command.csv", "--json").out)["patterns"] == 8
    assert Path("python.csv").read_text() == Path("command.csv").read_text()


def test_a_lot_is_drafted_and_screened_in_memory_and_to_a_folder():
    gpu_echo.write(arrays.measured(ELEMENTS, np.ones((1, 8)), seed=2), "golden.h5")
    Path("open.toml").write_text(SPEC)
    made = arrays.lot(60, 8, faulty_share=0.1)
    drafted = gpu_echo.draft("open.toml", arrays.measured(ELEMENTS, made.weights[made.faulty < 0]), "spec.toml")
    assert Path("spec.toml").read_text() == drafted.text
    lot, before = arrays.measured(ELEMENTS, made.weights), set(Path().iterdir())
    result = gpu_echo.screen("spec.toml", lot)
    assert (result.table["verdict"] == "fail").tolist() == (made.faulty >= 0).tolist() and set(
        Path().iterdir()
    ) == before
    assert (result.units, result.accepted) == (60, (made.faulty < 0).sum())
    stored = gpu_echo.screen("spec.toml", [lot], "out")
    same_table(stored, "out/results.csv")
    assert all(path.is_file() for path in stored.written) and gpu_echo.screen("spec.toml", lot, "out").reused == 60


def test_a_watch_tells_each_result_until_it_is_interrupted():
    gpu_echo.write(arrays.measured(ELEMENTS, np.ones((1, 8))), "golden.h5")
    Path("spec.toml").write_text(SPEC + "max = 1\n")
    Path("incoming").mkdir()

    def measure():
        gpu_echo.write(arrays.measured(ELEMENTS, np.full((1, 8), 0.5), seed=3), "incoming/SN1.h5")

    def stop(result):
        raise KeyboardInterrupt

    result = gpu_echo.screen("spec.toml", output="out", watch="incoming", on_start=measure, on_result=stop)
    assert result.table["verdict"].tolist() == ["fail"]


def test_a_result_writes_its_report_later_with_the_call_that_repeats_it():
    gpu_echo.write(CUT, "cut.h5")
    result = gpu_echo.clean("cut.h5", noise=1e-3)
    Path("cut.h5").rename("moved.h5")
    result.write_report("page.html")
    Path("moved.h5").rename("cut.h5")
    call = re.search('<pre id="command">(.*?)</pre>', Path("page.html").read_text("utf-8"))[1]
    call = html.unescape(re.sub("</?span>", "", call))
    np.testing.assert_allclose(eval(call).measurement.field, result.measurement.field, rtol=1e-5)
    with pytest.raises(EchoError, match=r"report page\.txt: that is the wrong ending"):
        result.write_report("page.txt")
    assert pickle.loads(pickle.dumps(result)).gate_s == result.gate_s


def test_what_was_not_kept_is_an_error_and_never_zeros():
    result = gpu_echo.clean(CUT, output="out.h5", keep=False)
    np.testing.assert_array_equal(gpu_echo.read("out.h5").field, gpu_echo.clean(CUT).measurement.field)
    with pytest.raises(EchoError, match=r"Read out\.h5"):
        result.measurement.field[:]
    with pytest.raises(EchoError, match="report="):
        result.write_report("page.html")
    with pytest.raises(EchoError, match="not kept"):
        gpu_echo.sweep(ELEMENTS, steer_deg=0, output="out.csv", keep=False).to_pandas()


def test_a_job_writes_all_its_files_or_none():
    with pytest.raises(EchoError, match=r"out\.ffd"):
        gpu_echo.clean(CUT, output="out.ffd", save_plan="plan.h5", report="page.html")
    assert not list(Path().iterdir())


def test_the_chambers_jobs(cli):
    scene = small_scene(161, decay_s=60e-9, antennas=4, probes=20, probe_radius_m=0.35, elements=2)
    channel, units = scene.channel(), scene.measured(scene.steered([0, 30]))
    found = gpu_echo.chamber.diagnose(channel, 0.08, ring_s=3e-9, output="plan.h5")
    assert found.figures["decay_s"] == pytest.approx(60e-9, rel=0.3)
    result = gpu_echo.chamber.retrieve("plan.h5", units)
    np.testing.assert_allclose(result.measurement.field, found.plan.apply(units).measurement.field)
    study = gpu_echo.chamber.study(channel, 0.08, ring_s=3e-9)
    gpu_echo.write(channel, "channel.h5")
    told = json.loads(cli("chamber", "study", "channel.h5", "--radius=8cm", "--ring=3ns", "--json").out)
    assert study.table["best"] == pytest.approx([row["best"] for row in told["counts"]]) and study.keep == told["keep"]
    for each in (found, result, study):
        each.write_report("page.html")
        assert "gpu_echo.chamber." in Path("page.html").read_text("utf-8")


def test_several_ways_of_rating_a_site_share_a_table():
    site, band = ranges.Site(), np.linspace(3e9, 4e9, 51)
    cut, line = site.turntable(band, np.arange(0, 360, 2.0)).measured, site.line(band, [0, 0.02, 0.1, 0.18, 0.3, 0.4])
    result = gpu_echo.site_vswr(cut, ["modes", "cispr"], radius_m=0.03, line=line.measured, output="site.csv")
    assert [each.method for each in result.compared] == ["modes", "cispr"] and len(result.table["svswr_db"]) == 102
    same_table(result, "site.csv")


def test_info_and_convert(cli):
    assert gpu_echo.convert(CUT, "cut.csv").written == {Path("cut.csv"): False}
    assert gpu_echo.info("cut.csv") == json.loads(cli("info", "cut.csv", "--json").out)
    assert gpu_echo.info(CUT)["axes"] == CUT.sizes


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gpu_echo.clean(CUT, "modes"), "radius_m: "),
        (lambda: gpu_echo.clean(CUT, radius=1), "radius: no method has such an option"),
        (lambda: gpu_echo.clean(CUT, reading={"sheets": "a"}), "'sheets' is not known"),
        (lambda: gpu_echo.clean(CUT, output=3), "output: a int is not a path"),
        (lambda: gpu_echo.sweep(ELEMENTS), "Give weights, or steer_deg"),
        (lambda: gpu_echo.sweep(ELEMENTS, np.ones((2, 7))), "there are 8 elements"),
        (lambda: gpu_echo.sweep(ELEMENTS, [[1, 2], [3]]), "weights: "),
        (lambda: gpu_echo.sweep(ELEMENTS, steer_deg=0, bits=2.5), "bits: "),
        (lambda: gpu_echo.screen("spec.toml", ELEMENTS.field), "inputs: a ndarray is not a Measurement"),
        (lambda: gpu_echo.screen("spec.toml", CUT, xlsx=True), "Give a folder as output"),
        (lambda: gpu_echo.chamber.retrieve(CUT, CUT), "radius_m: "),
        (lambda: gpu_echo.currents.reconstruct(CUT, grid={"theta": [0]}), "'theta' is not known"),
    ],
)
def test_python_is_told_of_its_own_arguments(call, message):
    with pytest.raises(EchoError, match=message) as caught:
        call()
    assert "--" not in str(caught.value)
