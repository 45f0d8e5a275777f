"""Screening's arithmetic is on the back end, and the host's work goes on beside it."""

import statistics
import threading

import array_api_strict as strict
import numpy as np
import pytest

import gpu_echo
from gpu_echo import Measurement, backends
from gpu_echo.backends.standard import Backend
from gpu_echo.production import gauge, lots
from gpu_echo.production.drift import Drift
from gpu_echo.production.judge import Judge
from gpu_echo.production.spec import Guards
from gpu_echo.production.store import Store
from tests.production.test_escapes import GATE, LEVEL, changed, good, heard, measurement, suck_out


@pytest.mark.parametrize("recipe", ["", GATE], ids=["no recipe", "gate"])
@pytest.mark.parametrize("name", ["numpy", "jax", "strict"])
def test_each_back_end_finds_each_mishap_and_its_place(line, name, recipe):
    fields = good(10, 1)
    gpu_echo.write(measurement(heard(fields[0], 9)), "golden.h5")
    unit, place = heard(fields[1]), measurement(fields[0]).coords["angle_deg"]
    cases = [
        (unit, "pass", ""),
        (unit / 100, "fail", ""),
        (changed(unit, (1, -1, -1), np.nan), "error", "NaN or infinity"),
        (changed(unit, (0, 7, 0), 9.9e37), "error", f"co, angle_deg {place[7]}, 4 GHz is 9.9e+37"),
        (changed(unit, (0, 45, slice(0, 3)), 0), "error", "zero in 3 of its samples"),
        (changed(unit, (0, 45, 0), 1e-42), "error", "zero in 1 of its samples"),
        (changed(unit, (0, 0, 0), 5 * np.abs(unit).max()), "error", "is a spike"),
        (changed(unit, (slice(None), slice(40, 50)), unit[:, 40:41]), "error", f"from angle_deg {place[40]} on"),
        (changed(unit, (0, 3, slice(-3, None)), unit[0, 3, -4]), "error", "stays at one value"),
        (changed(unit, 1, unit[1] / 1000), "error", "no signal in polarization cross"),
        (unit[::-1], "error", "polarisation is not the golden unit's"),
        (heard(fields[1] * suck_out(5e9)), *(("error", "at 5 GHz") if recipe else ("fail", ""))),
    ]
    backend = Backend(name, strict, strict.Device("CPU_DEVICE")) if name == "strict" else name
    lot = measurement(np.array([case[0] for case in cases]))
    table = gpu_echo.screen(line.spec(recipe + LEVEL), lot, backend=backend).table
    assert list(table["verdict"]) == [verdict for _, verdict, _ in cases]
    assert [words for (*_, words), told in zip(cases, table["message"], strict=True) if words not in told] == []
    assert table["level_db"][1] - table["level_db"][0] == pytest.approx(-40, abs=1e-4)


def test_with_no_recipe_a_batch_is_sent_once_and_only_figures_come_back(line):
    class Counting(Backend):
        def run(self, job, rows, dtype):
            results = super().run(job, rows, dtype)
            moved.append((len(rows[0]), *(sum(own.nbytes for own in arrays) for arrays in (rows, results))))
            return results

    moved, (source, _) = [], line.lot(200)
    gpu_echo.screen(line.spec(), source, backend=Counting("counting", np, "cpu"))
    ((_, up, down),) = [own for own in moved if own[0] > 1]
    assert up == gpu_echo.read(source).field.nbytes and down < up / 50


def test_a_unit_whose_beams_do_not_fit_at_once_is_taken_in_parts(line, monkeypatch):
    monkeypatch.setattr(gauge, "_VALUES_AT_ONCE", 1)
    good_unit, spec = line.unit([1] * 4), line.spec('[[limit]]\nmetric = "peak_db"\nmin = 0\n')
    unit = Measurement(good_unit.field * [1, 1, 1, 0.1, 1], good_unit.axes, good_unit.coords)
    (check,) = gpu_echo.Station(spec, backend=backends.named("numpy")).judge(unit).checks
    assert (check.frequency_hz, check.value) == pytest.approx((5.1e9, 20 * np.log10(np.abs(unit.field[:, 3]).max())))


def test_reading_judging_and_storing_go_on_at_once(line, monkeypatch):
    """The last batch is read, and the one before it judged, while the first is stored; or else the barrier breaks."""
    monkeypatch.setattr(lots, "batch_size", lambda setup: 1)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    meeting, met = threading.Barrier(3, timeout=60), []

    def meet(owner, name, serial, serial_of):
        function = getattr(owner, name)

        def waiting(self, first, *more):
            if serial_of(first) == serial:
                met.append(meeting.wait())
            return function(self, first, *more)

        monkeypatch.setattr(owner, name, waiting)

    meet(Store, "add", "0", lambda entries: entries[0].serial)
    meet(Judge, "__call__", "2", lambda batch: batch[0][0])
    meet(Store, "find", "4", lambda entries: entries[0].serial)
    assert gpu_echo.screen(line.spec(), line.lot(5)[0], backend="numpy").units == 5 and len(met) == 3


@pytest.mark.parametrize("at_once", [1, 7, 2500])
def test_the_running_median_is_the_same_however_the_units_arrive(at_once):
    levels = np.random.default_rng(0).normal(0, 0.05, 2500) + (np.arange(2500) >= 2000)
    drift = Drift(Guards())
    for start in range(0, 2500, at_once):
        part = levels[start : start + at_once]
        drift.add([str(start + k) for k in range(len(part))], part, 180 + 10 * part - 360 * (part > 0))
    level, phase = drift.tracks
    medians = [statistics.median(levels[max(0, k - 20) : k + 1]) for k in range(2500)]
    np.testing.assert_allclose(level.points, np.c_[np.arange(1, 2501), levels, medians][::4], atol=5.1e-4)
    assert (level.worst, level.now) == (max(medians), medians[-1]) and 1990 <= int(level.since) <= 1995
    np.testing.assert_allclose(np.array(phase.points)[:, 2] % 360, 180 + 10 * np.array(medians[::4]), atol=5.1e-4)


def test_new_results_keep_their_own_checks_beside_an_error_that_was_stored_before(line):
    def lot(*levels):
        units = [line.unit([level] * 4) for level in levels]
        return Measurement(np.array([unit.field for unit in units]), ("unit", *units[0].axes), units[0].coords)

    gpu_echo.screen(line.spec(), lot(1, 0, 1), "out")
    table = gpu_echo.screen(line.spec(), lot(10, 0, 100), "out").table
    np.testing.assert_allclose(table["deviation_db.value"], [20, np.nan, 40], atol=1e-4)
