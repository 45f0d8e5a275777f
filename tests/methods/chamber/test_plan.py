"""A chamber plan on every back end, over any batch, and from time records."""

import pickle
from dataclasses import replace

import array_api_strict as strict
import numpy as np
import pytest

from gpu_echo import EchoError, Measurement, backends
from gpu_echo.backends.standard import Backend
from gpu_echo.chamber import calibrate
from gpu_echo.methods.chamber import records
from gpu_echo.methods.chamber.calibration import Settings, calibration
from gpu_echo.methods.chamber.diagnostics import diagnose
from gpu_echo.selfcheck import verify
from gpu_echo.simulate.cavity_scenes import level_error_db, small_scene

C = 299_792_458.0


def close(found, expected, tolerance=5e-4):
    """Single precision is at its worst at the band's ends, where the fit is least well conditioned."""
    np.testing.assert_allclose(found, expected, atol=tolerance * np.abs(expected).max(), rtol=0)


@pytest.mark.parametrize("which", ["run", "reversal_run"])
def test_nothing_leaves_a_strict_device(request, units, which):
    plan, device = request.getfixturevalue(which).plan, strict.Device("device1")
    rows = strict.asarray(units.field.reshape(3, -1), device=device)
    patterns, residual, _ = backends.apply(plan.job, rows, backend=Backend("strict", strict, device))
    assert patterns.device == residual.device == device and patterns.dtype == strict.complex64
    close(
        np.asarray(patterns.to_device(strict.Device("CPU_DEVICE")))[:, 0],
        plan.apply(units, precision="double").measurement.field,
    )


def test_both_methods_are_in_verify():
    """The test of that command runs them on JAX."""
    assert {"chamber, inverse", "chamber, time-reversal"} <= {case.name for case in verify.all_cases()}


@pytest.mark.parametrize(("size", "exponent"), [(1, 1), (2, -25), (65, 25), (150, -7)])
def test_a_units_result_depends_on_neither_its_batch_nor_its_scale(plan, units, size, exponent):
    plan = plan.narrowed(np.arange(601) % 100 == 0)
    alone, scale = plan.apply(replace(units, field=units.field[:1])).measurement, np.float32(10.0**exponent)
    field = units.field[np.arange(size) % 2 + 1]
    field[-1] = units.field[0] * scale
    batch = plan.apply(replace(units, field=field)).measurement
    close(batch.field[-1] / scale, alone.field[0])
    assert batch.extras["residual_db"][-1] == pytest.approx(alone.extras["residual_db"][0], abs=0.01)


def test_other_axes_come_through_and_a_spoilt_unit_spoils_no_other(plan, units):
    field = np.stack([units.field, units.field], axis=2)
    field[0, 1, 1, 77], field[1, 3, 1, 5], field[2, :, 1] = np.nan, np.inf, 0
    coords = {**units.coords, "unit": np.array(["007", "b", "c"])}
    result = plan.apply(Measurement(field, ("unit", "antenna", "configuration", "frequency_hz"), coords))
    assert result.measurement.axes == ("unit", "configuration", "angle_deg", "frequency_hz")
    assert result.measurement.coords["unit"][0] == "007"
    assert result.fits.shape == (3, 2, 1, 1) and result.fits[:, 0].all() and not result.fits[:, 1].any()
    close(result.measurement.field[:, 0], plan.apply(units).measurement.field)


def test_a_narrowed_or_pickled_plan_gives_the_same_values(plan, units):
    keep = np.arange(601) % 50 == 0
    narrow = pickle.loads(pickle.dumps(plan.narrowed(keep).narrowed(np.arange(13) > 9))).apply(units).measurement
    whole = plan.apply(units).measurement
    close(narrow.field, whole.field[..., [500, 550, 600]])
    assert narrow.frequency_hz.tolist() == [1.1e9, 1.15e9, 1.2e9]
    assert narrow.extras["supported"].tolist() == [True, True, False]
    with pytest.raises(ValueError, match="read-only"):
        plan.supported[0] = False


def test_a_plan_for_part_of_the_band_takes_the_whole_sweep_or_that_part(scene, units):
    plan = calibrate(scene.channel(), scene.radius_m, band_hz=(0.7e9, 1.1e9), angle_step_deg=5)
    part = Measurement(units.field[..., 100:501], units.axes, {"frequency_hz": scene.frequency_hz[100:501]})
    result = plan.apply(units)
    assert result.fits.all() and result.measurement.field.shape == (3, 72, 401)
    np.testing.assert_array_equal(result.measurement.field, plan.apply(part).measurement.field)


def test_data_on_another_grid_or_of_another_kind_is_refused(plan, units):
    for wrong, message in (
        (replace(units, coords={"frequency_hz": units.frequency_hz + 1e5}), "other frequencies"),
        (replace(units, axes=("unit", "angle_deg", "frequency_hz")), "wall antennas"),
        (units.field, "not a Measurement"),
    ):
        with pytest.raises(EchoError, match=message):
            plan.apply(wrong)


def test_the_report_finds_the_chambers_decay_size_and_sampling(run, scene):
    found = diagnose(run)
    assert found.warnings == []
    assert found.figures["decay_s"] == pytest.approx(150e-9, rel=0.05)
    assert found.figures["free_space_window_s"] == pytest.approx(2.6 / 2 / C, rel=0.06)
    assert found.figures["probes_for_unit"] == 2 * 6 + 1  # kR is 5.03
    assert found.figures["half_wavelength_m"] == pytest.approx(0.25, rel=1e-3)
    assert 3 < found.figures["k_dominance_db"] < 10 * np.log10(6)  # six independent antennas would give the latter


def test_antennas_too_close_and_probes_too_few_are_warned_of():
    scene = small_scene(301, decay_s=90e-9, probes=20)
    scene = replace(scene, antennas_m=np.vstack([scene.antennas_m, scene.antennas_m[1] + [0, 0.04]]))
    warnings = " ".join(diagnose(calibration(scene.channel(), Settings(scene.radius_m))).warnings)
    assert all(words in warnings for words in ("Antennas 1 and 6", "0.04 m apart", "aliases"))


def recorded(spectra, times, width=0.9e-9, delay=6e-9):
    """Real records of a pulse at 0.9 GHz, by a direct sum over the sweep; and the pulse."""
    frequency = spectra.frequency_hz
    waves = np.exp(-((np.pi * width * (frequency - 0.9e9)) ** 2) * 6)[:, None]
    waves = waves * np.exp(2j * np.pi * np.outer(frequency, times - delay))
    axes, extras = (*spectra.axes[:-1], "time_s"), {**spectra.extras, "excitation": waves.sum(axis=0).real}
    return Measurement((spectra.field @ waves).real, axes, {"time_s": times}, extras)


def test_time_records_calibrate_and_retrieve():
    scene = replace(small_scene(decay_s=50e-9), frequency_hz=np.arange(200, 701) * 2e6)
    weights, times = scene.steered([0, 45]), np.arange(1500) / 3e9
    plan = calibrate(recorded(scene.channel(None), times), scene.radius_m, band_hz=(0.65e9, 1.15e9))
    inner = (plan.frequency_hz > 0.7e9) & (plan.frequency_hz < 1.1e9)
    true = scene.truth(weights, plan.angle_deg).field[..., 125:376]
    for units in (recorded(scene.measured(weights, None), np.arange(2000) / 4e9, 0.7e-9), scene.measured(weights)):
        if "frequency_hz" in units.axes:
            units = Measurement(units.field[..., 125:376], units.axes, {"frequency_hz": plan.frequency_hz})
        result = plan.apply(units)
        assert result.fits.all()
        assert level_error_db(result.measurement.field, true)[:, inner].max() < 0.5


def test_deconvolution_off_the_records_own_grid_survives_a_notch_and_refuses_what_it_cannot_do():
    times, frequency = np.arange(900) * 0.1e-9 - 3e-9, np.linspace(0.5e9, 1.5e9, 101)

    def doublet(delay):  # its spectrum is zero at 1 GHz
        return sum(np.exp(-(((times - delay - gap) / 0.25e-9) ** 2)) for gap in (0, 0.5e-9))

    late = Measurement(0.5 * doublet(31.23e-9), "time_s", {"time_s": times}, {"excitation": doublet(0)})
    found = records.spectra(late, frequency, "numpy", None).field
    np.testing.assert_allclose(np.delete(found - 0.5 * np.exp(-2j * np.pi * frequency * 31.23e-9), 50), 0, atol=1e-3)
    assert abs(found[50]) < 1e-3
    for wrong, wanted, message in (
        (replace(late, extras={}), frequency, "no 'excitation'"),
        (replace(late, extras={"excitation": np.ones(5)}), frequency, "shape"),
        (replace(late, coords={"time_s": times**3}), frequency, "even steps"),
        (late, frequency * 4, "too slowly"),
        (late, frequency + 3e9, "60 dB down"),
    ):
        with pytest.raises(EchoError, match=message):
            records.spectra(wrong, wanted, "numpy", None)
