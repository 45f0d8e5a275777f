"""A small file of each format, written from its specification, and the values that it holds."""

from dataclasses import dataclass, field

import numpy as np

ANGLES = np.array([-10.0, 0.0, 12.5])
FREQUENCY = np.array([4e9, 4.25e9, 4.5e9, 4.75e9, 5e9])
THETA, PHI = np.array([0.0, 30.0, 60.0]), np.array([0.0, 45.0, 90.0, 135.0])
TWO_FREQUENCIES = np.array([1e9, 2e9])


def _random(seed, *shape):
    rng = np.random.default_rng(seed)
    return np.round(rng.uniform(-0.5, 0.5, shape), 6) + 1j * np.round(rng.uniform(-0.5, 0.5, shape), 6)


CUT = _random(1, len(ANGLES), len(FREQUENCY))
MATRIX = _random(2, len(FREQUENCY), 2, 2)
FAR = _random(3, 2, len(THETA), len(PHI), 2)  # polarisation, theta, phi, frequency
CUT_COORDS = {"angle_deg": ANGLES, "frequency_hz": FREQUENCY}
FAR_COORDS = {"polarization": ["theta", "phi"], "theta_deg": THETA, "phi_deg": PHI, "frequency_hz": TWO_FREQUENCIES}
CUT_ROWS = [(a, f, CUT[i, j]) for i, a in enumerate(ANGLES) for j, f in enumerate(FREQUENCY)]


def db(value):
    return 20 * np.log10(abs(value))


def deg(value):
    return np.degrees(np.angle(value))


def pairs(*values, form="ri", between=" "):
    parts = {"ri": (np.real, np.imag), "ma": (abs, deg), "db": (db, deg)}[form]
    return between.join(f"{part(value):.9f}" for value in values for part in parts)


def text(*lines):
    """Lines, and lists of lines, as one text."""
    return "".join(f"{line}\n" for item in lines for line in ([item] if isinstance(item, str) else item))


def long_csv(header="angle_deg,freq_Hz,S21_re,S21_im", form="ri", scale=1.0):
    return text(header, (f"{a:g},{f / scale:.10g},{pairs(z, form=form, between=',')}" for a, f, z in CUT_ROWS))


def two_port(form="ri", option="# Hz S RI R 50", scale=1.0, matrix=MATRIX):
    rows = (f"{f / scale:.10g} {pairs(*s.T.ravel(), form=form)}" for f, s in zip(FREQUENCY, matrix, strict=True))
    return text("! A two-port network", option, rows)


def touchstone_2():
    return text(
        ["[Version] 2.0", "# Hz S RI R 50", "[Number of Ports] 2", "[Two-Port Data Order] 12_21"],
        ["[Number of Frequencies] 5", "[Reference] 50", "50", "[Network Data]"],
        (f"{f:.0f} {pairs(*s.ravel())}" for f, s in zip(FREQUENCY, MATRIX, strict=True)),
        "[End]",
    )


def pna_csv(sweep=MATRIX[:, 1, 0], name="S21"):
    return text(
        ["!CSV A.01.01", "!Date: Monday, May 04, 2020 10:00:00", "", "BEGIN CH1_DATA"],
        f"Freq(Hz),S11(DB),S11(DEG),{name}(DB),{name}(DEG)",
        (f"{f:.0f},{pairs(0.3, z, form='db', between=',')}" for f, z in zip(FREQUENCY, sweep, strict=True)),
        "END",
    )


def wide_csv():
    return text(
        "Frequency (GHz)," + ",".join(f"{a:g}° real,{a:g}° imag" for a in ANGLES),
        (f"{f / 1e9:g},{pairs(*CUT[:, j], between=',')}" for j, f in enumerate(FREQUENCY)),
    )


def citi():
    return text(
        ["CITIFILE A.01.00", "NAME CUT", "VAR Angle MAG 3", "VAR FREQ MAG 5", "DATA S[1,2] RI", "DATA S[2,1] DBANGLE"],
        ["VAR_LIST_BEGIN", *map(str, ANGLES), "VAR_LIST_END", "SEG_LIST_BEGIN", "SEG 4e9 5e9 5", "SEG_LIST_END"],
        ["BEGIN", *(pairs(2 * z, between=",") for z in CUT.flat), "END"],
        ["BEGIN", *(pairs(z, form="db", between=", ") for z in CUT.flat), "END"],
    )


def mdif():
    return "".join(
        text(
            [f"VAR azimuth(real) = {a}", "BEGIN SP", "% freq(real) S[1,2](complex)", "% S[2,1](complex)"],
            (f"{f:.0f} {pairs(2 * z)}\n  {pairs(z)}" for f, z in zip(FREQUENCY, sweep, strict=True)),
            "END",
        )
        for a, sweep in zip(ANGLES, CUT, strict=True)
    )


def in_basis(icomp):
    """FAR as GRASP's two components, from the unit vectors that its manual defines."""
    cos, sin = np.cos(np.radians(PHI))[:, None], np.sin(np.radians(PHI))[:, None]
    co, cross = FAR[0] * cos - FAR[1] * sin, FAR[0] * sin + FAR[1] * cos
    return {1: FAR, 2: np.array([co + 1j * cross, co - 1j * cross]) / np.sqrt(2), 3: np.array([co, cross])}[icomp]


def grasp_cut(icomp=1, title="Field data in cuts"):
    return "".join(
        text(title, f" 0.0 30.0 3 {phi} {icomp} 1 2", (pairs(*row) for row in in_basis(icomp)[:, :, j, k].T))
        for k in range(2)
        for j, phi in enumerate(PHI)
    )


def _phi_fastest(k, values=FAR):
    return [(t, p, values[:, i, j, k]) for i, t in enumerate(THETA) for j, p in enumerate(PHI)]


def _theta_fastest(k, values=FAR):
    return sorted(_phi_fastest(k, values), key=lambda row: row[1])


def grasp_grid(icomp=3):
    return text(
        ["VERSION: TICRA-EM-FIELD-V0.1", "FREQUENCIES [GHz]:", " 0.1E+01 0.2E+01", "++++", "1", f"2 {icomp} 2 7"],
        ["0 0", "0 0"],
        *(["0 0 135 60", "4 3 0", *(pairs(*e) for _, _, e in _phi_fastest(k, in_basis(icomp)))] for k in range(2)),
    )


def hfss():
    blocks = ([f"Frequency {f:e}", *(pairs(*e) for _, _, e in _phi_fastest(k))] for k, f in enumerate(TWO_FREQUENCIES))
    return text("0 60 3", "0 135 4", "Frequencies 2", *blocks)


def cst_source():
    return text(
        ["// CST Farfield Source File", "", "// Version:", "3.0", "// Data Type", "Farfield", "// #Frequencies", "2"],
        ["// Position", "0 0 0", "// zAxis", "0 0 1", "// xAxis", "1 0 0"],
        ["// Radiated/Accepted/Stimulated Power , Frequency", "0.4", "0.45", "0.5", "1e9", "0.3", "0.4", "0.5", "2e9"],
        *(["// >> Total", "4 3", *(f"{p} {t} {pairs(*e)}" for t, p, e in _theta_fastest(k))] for k in range(2)),
    )


def cst_text(quantity="V   ", unit="V     ", names=("Theta", "Phi  "), values=FAR, size=abs):
    columns = "".join(f"Abs({name})[{unit}]  Phase({name})[deg.]  " for name in names)
    return text(
        f"Theta [deg.]  Phi   [deg.]  Abs({quantity})[{unit}]   {columns}Ax.Ratio[      ]",
        "-" * 150,
        (
            f"{t} {p} 1.0 {size(e[0]):.9e} {deg(e[0]) % 360} {size(e[1]):.9e} {deg(e[1]) % 360} 100"
            for t, p, e in _theta_fastest(0, values)
        ),
    )


def nec(spreading=1):
    lines = ["|  NUMERICAL ELECTROMAGNETICS CODE  |"]
    for k, f in enumerate(TWO_FREQUENCIES):
        lines += [
            f"   FREQUENCY= {f / 1e6:.4E} MHZ",
            "   INPUT POWER   = 4.0000E-03 WATTS",
            " - - - RADIATION PATTERNS - - -",
        ]
        lines += [f" EXP(-JKR)/R= {abs(spreading):.5E} AT PHASE{deg(spreading):.9f} DEGREES"] * bool(spreading != 1)
        lines += [" THETA  PHI  VERT.  HOR.  TOTAL  AXIAL  TILT  SENSE  MAGNITUDE  PHASE", " DEGREES  DEGREES  DB"]
        for t, p, e in _theta_fastest(k):
            fields = "".join(f" {abs(z):.9E} {deg(z):.8f}" for z in np.multiply(e, spreading))
            lines.append(f" {t:.2f} {p:.2f}  -1.89-999.99  -1.89  .00000  -0.00 {'LINEAR' if t else ''}{fields}")
    return text(lines, " RUN TIME = 0.010")


def msi():
    head = ["NAME Panel 7", "FREQUENCY 1800", "GAIN 0 dBi", "TILT ELECTRICAL"]
    return text(
        head, "HORIZONTAL 3", "0 0.00", "120 20.00", "240 40.00", "VERTICAL 3", "0 0.00", "120 40.00", "240 20.00"
    )


def feko_far():
    return "##File Type: Far field\n##File Format: 6\n** File exported by POSTFEKO\n" + "".join(
        text(
            ["", "#Request Name: FarField1", f"#Frequency: {f:E}", "#Coordinate System: Spherical"],
            ["#No. of Theta Samples: 3", "#No. of Phi Samples: 4", "#Result Type: Gain", "#No. of Header Lines: 1"],
            '# "Theta" "Phi" "Re(Etheta)" "Im(Etheta)" "Re(Ephi)" "Im(Ephi)" "Gain(Theta)""Gain(Phi)""Gain(Total)"',
            (f"{t} {p} {pairs(*e)} -1 -2 -3" for t, p, e in _theta_fastest(k)),
        )
        for k, f in enumerate(TWO_FREQUENCIES)
    )


def feko_near(axes=("X", "Y", "Z"), parts=("x", "y", "z"), places=("0.1 0.2 0.3", "0.4 0.5 0.6")):
    names = [*axes, *(f"{part}(E{name})" for name in parts for part in ("Re", "Im"))]
    return text(
        ["##File Type: Electric near field", "#Frequency: 1E+09", f"#No. of {axes[0]} Samples: 2"],
        "# " + " ".join(f'"{name}"' for name in names),
        (f"{place} {pairs(*CUT[:, n])}" for n, place in enumerate(places)),
    )


def nsi():
    return text(
        ["Far-field amplitude, Eprincipal: Linear, Tau = 0.000  deg", "NSI2000 V4.13.45, Filename:horn.NSI"],
        ["Far-field display setup", " Theta (deg)", "  Span = 60 deg, #pts = 3", "  Start= 0", " Phi (deg)"],
        ["  Span = 135 deg, #pts = 4", " Coordinate system: Th-Phi; Polarization: L2 Eth-Eph, Auto Tau: Off"],
        ["Beam    Frequency        Phi axis", "----    ---------", "1       1.0000000  GHz  Phi axis"],
        *(
            [
                f"Theta(deg)  Phi(deg)    Amp     Phase    {name}-pol Data starts on next line:",
                *(f" {t} {p} {pairs(e[n], form='db')}" for t, p, e in _theta_fastest(0)),
            ]
            for n, name in enumerate("PX")
        ),
    )


_LAYERS = [f"E({name}). {part} part" for name in ("Phi", "Theta") for part in ("Real", "Imaginary")]


def satimo_trx():
    return text(
        ["TRXV5", "3", "4", "0", "1", "string Extension=J", "Frequency", "5 2 1000000000 2000000000 LIN"],
        ["Phi", f"7\t4\t0\t{np.radians(135)}\tLIN", "Theta", f"7\t3\t0\t{np.radians(60)}\tLIN"],
        (f"{name}\n0" for name in _LAYERS),
        (pairs(*e[::-1], between="\t") for k in range(2) for _, _, e in _theta_fastest(k)),
    )


def satimo_text():
    across = "\t".join(f"{angle:.10f}" for angle in np.radians(THETA))
    layers = [FAR[1].real, FAR[1].imag, FAR[0].real, FAR[0].imag]
    return text(
        ["2", "Frequency=1000(MHz)", "", "Phi\t" + "\t".join(f"{name}={across}" for name in _LAYERS)],
        (
            f"{np.radians(p):.10f}\t" + "\t".join(str(value) for layer in layers for value in layer[:, j, 0])
            for j, p in enumerate(PHI)
        ),
    )


@dataclass
class Sample:
    text: str
    values: np.ndarray
    coords: dict
    options: dict = field(default_factory=dict)


_SWEEP = MATRIX[:, 1, 0], {"frequency_hz": FREQUENCY}
_FIRST = FAR[..., :1], FAR_COORDS | {"frequency_hz": [1e9]}
SAMPLES = {
    "long.csv": Sample(long_csv(), CUT, CUT_COORDS),
    "polar.csv": Sample(long_csv("Angle (°),Frequency (GHz),Magnitude (dB),Phase (°)", "db", 1e9), CUT, CUT_COORDS),
    "wide.csv": Sample(wide_csv(), CUT, CUT_COORDS),
    "pna.csv": Sample(pna_csv(), *_SWEEP),
    "one.s2p": Sample(two_port("db", "# GHz S DB R 50", 1e9), *_SWEEP),
    "two.ts": Sample(touchstone_2(), *_SWEEP),
    "cut.cti": Sample(citi(), CUT, CUT_COORDS),
    "cut.mdf": Sample(mdif(), CUT, CUT_COORDS),
    "grasp.cut": Sample(grasp_cut(2), FAR, FAR_COORDS, {"frequencies": "1GHz,2GHz"}),
    "grasp.grd": Sample(grasp_grid(), FAR, FAR_COORDS),
    "hfss.ffd": Sample(hfss(), FAR, FAR_COORDS),
    "cst.ffs": Sample(cst_source(), FAR, FAR_COORDS),
    "cst.txt": Sample(cst_text(), *_FIRST, {"frequencies": "1GHz"}),
    "feko.ffe": Sample(feko_far(), FAR, FAR_COORDS),
    "feko.efe": Sample(feko_near(), CUT[:, :2].reshape(6, 1), {"point": None, "frequency_hz": [1e9]}),
    "nec.out": Sample(nec(), FAR, FAR_COORDS),
    "planet.msi": Sample(
        msi(),
        np.array([[1, 0.1, 0.01], [1, 0.01, 0.1]], complex)[..., None],
        {"cut": ["horizontal", "vertical"], "angle_deg": [0, 120, 240], "frequency_hz": [1.8e9]},
    ),
    "nsi.txt": Sample(nsi(), *_FIRST),
    "satimo.trx": Sample(satimo_trx(), FAR, FAR_COORDS),
    "satimo.txt": Sample(satimo_text(), *_FIRST),
}


def assert_holds(measurement, values, coords):
    """The measurement has these values, on the axes of `coords` in that order."""
    assert measurement.axes == tuple(coords)
    np.testing.assert_allclose(measurement.field, values, atol=1e-8, rtol=0, strict=True)
    assert set(measurement.coords) == {axis for axis, wanted in coords.items() if wanted is not None}
    for axis, found in measurement.coords.items():
        assert found.tolist() == np.asarray(coords[axis]).tolist(), axis


def told(measurement, kind="notes"):
    return " ".join(measurement.attrs.get(f"read_{kind}", []))
