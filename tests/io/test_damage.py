"""A damaged file is read or is refused with our own error: never another exception, a warning or a hang."""

import contextlib
import io
import re

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

import gpu_echo
from tests.io.samples import ANGLES, CUT, CUT_ROWS, FREQUENCY, SAMPLES

JUNK = [
    *("", "0", "-1", "1", "2.5", "999999999999", "1e999", "1e308", "nan", "-inf", "9" * 500, "1,5", "1_0", "²", "1j"),
    *("x", '"', "#", "!", "%", "[", "]", "=", ",", ";", "\t", "\n", "\x00", "END", "BEGIN", "S21", "freq", "theta"),
]
EDITS = st.lists(st.tuples(st.integers(0, 6), st.integers(0, 9999), st.sampled_from(JUNK)), min_size=1, max_size=3)
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=30)

TEXTS = {name: sample.text for name, sample in SAMPLES.items()}
TEXTS["indexed.csv"] = "point_index,position_m[0],frequency_hz,real,imag\n0,1.5,1e9,1,2\n1,2.5,1e9,3,4\n"
TEXTS["long.s1p"] = "# GHz S MA R 50\n" + "".join(f"{n} 0.5 {n}\n" for n in range(1, 30))
TEXTS["scan.csv"] = "x (mm),y (mm),f (GHz),Ex re,Ex im,Ey re,Ey im\n0,0,1,1,2,3,4\n5,0,1,5,6,7,8\n"


def damaged(text, edits):
    for kind, place, junk in edits:
        lines, words = text.split("\n"), re.split(r"([\s,]+)", text)
        line, word, char = place % len(lines), place % len(words) & ~1, place % (len(text) + 1)
        early = place % min(len(words), 120) & ~1  # headers are where the counts are
        text = [
            text[:char],
            text[:char] + junk + text[char + 1 :],
            "".join([*words[:word], junk, *words[word + 1 :]]),
            "".join([*words[:early], junk, *words[early + 1 :]]),
            "\n".join(lines[:line] + lines[line + 1 :]),
            "\n".join(lines[: line + 1] + lines[line:]),
            "\n".join(lines[line:] + lines[:line]),
        ][kind]
    return text


@pytest.mark.parametrize("name", TEXTS)
@SEEDED
@given(edits=EDITS, drop=st.booleans())
def test_damaged_text(tmp_path_factory, name, edits, drop):
    path = tmp_path_factory.getbasetemp() / name
    path.write_bytes(damaged(TEXTS[name], edits).encode())
    with contextlib.suppress(gpu_echo.EchoError):
        assert np.isfinite(gpu_echo.read(path, drop_incomplete=drop).field).all()


def binary(name):
    file, arrays = io.BytesIO(), {"data": CUT, "angle": ANGLES, "freq": FREQUENCY}
    if name.endswith(".mat"):
        state = {"name": "S21", "notes": np.array(["a", "bc"], dtype=object)}
        scipy.io.savemat(file, {"state": state, **arrays}, do_compression=name == "packed.mat")
    elif name.endswith(".npz"):
        np.savez(file, **arrays)
    else:
        book = Workbook()
        for row in [("angle", "freq", "re", "im"), *((a, f, z.real, z.imag) for a, f, z in CUT_ROWS)]:
            book.active.append(row)
        book.save(file)
    return file.getvalue()


@pytest.mark.parametrize("name", ["plain.mat", "packed.mat", "cut.npz", "cut.xlsx"])
def test_damaged_bytes(load, name):
    whole, rng = binary(name), np.random.default_rng(0)
    for _ in range(60):
        data = np.frombuffer(whole, np.uint8).copy()
        data[rng.integers(len(data), size=2)] = rng.choice([0, 1, 14, 127, 255], size=2)
        with contextlib.suppress(gpu_echo.EchoError):
            load(data[: rng.integers(4 * len(data))].tobytes(), name)
