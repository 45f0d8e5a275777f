"""Tables with columns for each element, traces under their file's own names, and text in other scripts."""

import io

import numpy as np
import pytest
import skrf
import xlwt

from gpu_echo import EchoError
from gpu_echo.io.weights import open_weights
from gpu_echo.production.spec import spec_text
from tests.io import samples
from tests.io.samples import ANGLES, CUT, CUT_COORDS, CUT_ROWS, FREQUENCY, MATRIX, assert_holds, pairs, text, told

SWEPT = {"frequency_hz": FREQUENCY}
ELEMENTS = np.random.default_rng(5).normal(size=(20, 3, 2)).view(complex)  # element, angle, frequency


def wide(names, numbers, form="ri"):
    return text(
        "azimuth_deg," + ",".join(names.format(n) for n in numbers),
        (f"{a},{pairs(*ELEMENTS[: len(numbers), at, 0], form=form, between=',')}" for at, a in enumerate(ANGLES)),
    )


@pytest.mark.parametrize("numbers", [range(2), range(1, 5), range(20)])
@pytest.mark.parametrize(
    ("names", "form", "warned"),
    [
        ("element{0}_re,element{0}_im", "ri", False),
        ("re{0:02},im{0:02}", "ri", False),
        ("Element {0} Real,Element {0} Imag", "ri", False),
        ("real_ant_{0},imag_ant_{0}", "ri", False),
        ("ch{0}_dB,ch{0}_phase_deg", "db", False),
        ("Port {0} (dB),Port {0} phase (deg)", "db", False),
        ("rx{0}_i,rx{0}_q", "ri", False),
        ("ch-{0} re,ch-{0} im", "ri", False),
        ("db{0},deg{0}", "db", False),
        ("I{0},Q{0}", "ri", False),
        ("re_{0},im_{0}", "ri", True),
        ("re[{0}],im[{0}]", "ri", True),
        ("el{0}_re,el{0}_im", "ri", True),
        ("E{0}_re,E{0}_im", "ri", True),
    ],
)
def test_a_pair_of_columns_for_each_element_is_an_axis(load, names, form, warned, numbers):
    measurement = load(wide(names, numbers, form))
    coords = {"element": list(numbers), "angle_deg": ANGLES, "frequency_hz": None}
    assert_holds(measurement, ELEMENTS[: len(numbers)], coords)
    assert bool(told(measurement, "warnings")) == warned


@pytest.mark.parametrize(
    ("names", "cells", "values", "axis"),
    [
        ("element0,element1", "1+2j,3-1j", [1 + 2j, 3 - 1j], "element"),
        ("Ant 0 (dB),Ant 1 (dB)", "0,-20", [1, 0.1], "element"),
        ("beam0_gain_dBi,beam1_gain_dBi", "0,-20", [1, 0.1], "configuration"),
    ],
)
def test_one_column_for_each(load, names, cells, values, axis):
    measurement = load(text(f"freq_GHz,{names}", f"1,{cells}", f"2,{cells}"))
    assert_holds(measurement, np.transpose([values, values]) + 0j, {axis: [0, 1], "frequency_hz": [1e9, 2e9]})


@pytest.mark.parametrize("names", ["gain2,gain3", "ant0_dB,ant10_dB"])
def test_numbers_that_may_not_count_elements_are_a_warning(load, names):
    assert "taken to count elements" in told(load(text(f"angle,{names}", "0,-1,-2", "5,-3,-4")), "warnings")


def test_one_element_can_still_be_chosen(load):
    measurement = load(wide("element{0}_re,element{0}_im", range(3)), parameter="element1")
    assert_holds(measurement, ELEMENTS[1], {"angle_deg": ANGLES, "frequency_hz": None})


@pytest.mark.parametrize("axis", ["azimuth_deg", "freq_GHz"])
@pytest.mark.parametrize("holed", ["1,2,,", ",,,", ",,3,4"])
@pytest.mark.parametrize("at", range(4))
def test_rows_with_empty_cells_are_named_or_dropped(load, axis, holed, at):
    content = text(f"{axis},re00,im00,re01,im01", (f"{n + 1},{holed if n == at else '1,2,3,4'}" for n in range(4)))
    with pytest.raises(EchoError, match=rf"line {at + 2}: .*drop_incomplete"):
        load(content)
    assert load(content, drop_incomplete=True).field.reshape(2, 3).tolist() == [[1 + 2j] * 3, [3 + 4j] * 3]


def test_a_ranges_own_axis_names_under_double_tabs(load):
    rows = (
        f"{p},000\t\t{t},500\t\t{f},000\t\t-20,000\t\t{p + f},000" for p in (0, 90) for t in (0, 5) for f in (0, 90)
    )
    measurement = load(text("Pol. Axis\t\tStep Axis\t\tScan Axis\t\tMagnitude\t\tPhase", rows))
    coords = {"polarization": ["theta", "phi"], "theta_deg": [0.5, 5.5], "phi_deg": [0, 90], "frequency_hz": None}
    assert_holds(measurement, 0.1 * np.array([[[1, 1j]] * 2, [[1j, -1]] * 2])[..., None], coords)


def test_the_names_of_an_mdif_block_may_run_on(load):
    head = ["BEGIN ACDATA", "# GHz S RI R 50", "% F n11x n11y", "\tn21x n21y n12x n12y", "\tn22x n22y"]
    assert load(text(head, "1 1 2", "\t3 4 5 6", "\t7 8", "END"), "a.mdf").field.tolist() == [3 + 4j]


@pytest.mark.parametrize(("name", "level"), [("B/R1,1", 1), ("B/R1,2", 0.1), ("R1/B,1", 0.01), ("a,1", 10)])
def test_a_ratio_is_chosen_by_its_own_name(load, name, level):
    header = ",".join(f'"{each}"(DB),"{each}"(DEG)' for each in ("B/R1,1", "B/R1,2", "R1/B,1", "A,1"))
    content = text(f"Freq(Hz),{header}", (f"{f},0,90,-20,90,-40,90,20,90" for f in FREQUENCY))
    assert_holds(load(content, parameter=name), np.full(5, 1j * level), SWEPT)
    with pytest.raises(EchoError, match="B/R1,1, B/R1,2"):
        load(content)


def test_the_gain_is_the_main_trace(load):
    content = text("Freq (GHz),Return Loss (dB),Gain (dBi)", "1,-40,20", "2,-40,20")
    assert_holds(measurement := load(content), np.full(2, 10 + 0j), {"frequency_hz": [1e9, 2e9]})
    assert "Read gain out of return loss, gain" in told(measurement) and not told(measurement, "warnings")
    for name, level in {"gain": 10, "Gain (dBi)": 10, "Return Loss (dB)": 0.01}.items():
        np.testing.assert_allclose(load(content, parameter=name).field, level)
    assert "Read gain" in told(load(content.replace("Return Loss", "Copol")), "warnings")


@pytest.mark.parametrize("attrs", [["s_re", "s_im"], ["s_db", "s_deg"], ["s_mag", "s_rad", "s_vswr", "z_re"], ["s"]])
def test_a_network_saved_by_pandas(load, attrs):
    content = skrf.Network(f=FREQUENCY, s=MATRIX, f_unit="Hz").to_dataframe(attrs=attrs).to_csv()
    assert_holds(load(content), MATRIX[:, 1, 0], SWEPT)
    assert_holds(load(content.upper().replace("J", "j").replace("\n", ",note\n")), MATRIX[:, 1, 0], SWEPT)
    assert_holds(load(content, parameter="S12"), MATRIX[:, 0, 1], SWEPT)


@pytest.mark.parametrize(("names", "form"), [("S{0}M,S{0}A", "ma"), ("S{0}DB,S{0}A", "db"), ("s{0}_m,s{0}_p", "db")])
def test_a_letter_after_the_parameter_is_its_part(load, names, form):
    rows = (f"{f},{pairs(s[0, 0], s[1, 0], form=form, between=',')}" for f, s in zip(FREQUENCY, MATRIX, strict=True))
    assert_holds(load(text(f"Freq (Hz),{names.format(11)},{names.format(21)}", rows)), MATRIX[:, 1, 0], SWEPT)


@pytest.mark.parametrize(("stated", "scale", "cure"), [("MHz", 1, "Hz"), ("GHz", 1e6, "MHz"), ("Hz", 1e9, "GHz")])
def test_absurd_frequencies_are_a_warning_whose_cure_works(load, stated, scale, cure):
    table = samples.long_csv(f"angle_deg,freq_{stated},re,im", scale=scale)
    for content, name in ((table, "a.csv"), (samples.two_port("ri", f"# {stated} S RI R 50", scale), "a.s2p")):
        assert f"units='frequency={cure}'" in told(load(content, name), "warnings")
        cured = load(content, name, units=f"frequency={cure}")
        assert cured.frequency_hz.tolist() == FREQUENCY.tolist() and not told(cured, "warnings")


def test_an_old_workbook(load):
    def saved(last):
        book, file = xlwt.Workbook(), io.BytesIO()
        book.add_sheet("Notes").write(0, 0, "Horn")
        sheet = book.add_sheet("Cut")
        for n, row in enumerate(
            [("angle_deg", "freq_Hz", "re", "im"), *((a, f, z.real, z.imag) for a, f, z in CUT_ROWS)]
        ):
            for at, value in enumerate(row):
                sheet.row(n).set_cell_error(at, last) if last and (n, at) == (15, 3) else sheet.write(n, at, value)
        book.save(file)
        return file.getvalue()

    assert_holds(load(saved(None), "a.xls"), CUT, CUT_COORDS)
    with pytest.raises(EchoError, match="sheet Cut, row 16"):
        load(saved("#DIV/0!"), "a.xls")
    with pytest.raises(EchoError, match="not a readable workbook"):
        load(saved(None)[:1000], "a.xls")


@pytest.mark.parametrize(
    ("encoding", "header", "unit"),
    [
        ("cp1251", "Угол (град),Частота (ГГц),Амплитуда (дБ),Фаза (град)", "Рупор"),
        ("cp866", "Угол,Частота (ГГц),Амплитуда (дБ),Фаза (град)", "Рупор"),
        ("gbk", "角度,频率(GHz),幅度(dB),相位(deg)", "天线"),
        ("big5", "角度,頻率(GHz),振幅(dB),相位(deg)", "天線"),
        ("shift_jis", "角度,周波数(GHz),振幅(dB),位相(deg)", "アンテナ"),
        ("cp949", "각도,주파수(GHz),진폭(dB),위상(deg)", "안테나"),
    ],
)
def test_other_scripts_are_read_or_their_encoding_is_asked_for(load, encoding, header, unit):
    def lot(names):
        first, *rows = samples.long_csv(names, "db", 1e9).splitlines()
        return text(f"unit,{first}", (f"{unit}{n},{row}" for n in (1, 2) for row in rows)).encode(encoding)

    coords, english = {"unit": [f"{unit}1", f"{unit}2"]} | CUT_COORDS, lot("angle,freq_GHz,dB,phase_deg")
    assert_holds(load(lot(header)), np.stack([CUT, CUT]), coords)
    assert "encoding=" in told(load(english), "warnings")
    assert_holds(load(english, encoding=encoding), np.stack([CUT, CUT]), coords)
    assert not told(load(f"! {unit}\n{samples.two_port()}".encode(encoding), "a.s2p"), "warnings")
    with pytest.raises(EchoError, match="encoding="):
        load(text(f"{unit},{unit}", "1,2", "3,4").encode(encoding))


def test_western_names_raise_no_doubt(load):
    content = text("unit,freq_GHz,re,im", "Größe,1,1,2", "Côté,1,3,4").encode("cp1252")
    assert load(content).coords["unit"].tolist() == ["Größe", "Côté"] and not told(load(content), "warnings")
    with pytest.raises(EchoError, match="no code page"):
        load(content, encoding="hex")


def test_a_codebook_or_a_spec_with_garbled_names_is_refused(tmp_path):
    (codebook := tmp_path / "w.csv").write_bytes("configuration,re0,im0\nЛуч,1,0\n".encode("cp1251"))
    (spec := tmp_path / "s.toml").write_bytes('golden = "эталон.h5"\n'.encode("cp1251"))
    for read in (lambda: open_weights(codebook, 1), lambda: spec_text(spec)):
        with pytest.raises(EchoError, match="as UTF-8"):
            read()
