"""The words that tables use for their quantities and units."""

import re

from gpu_echo.io.quantities import HERTZ_BY_NAME
from gpu_echo.units import METRES


def _by_word(**words: str) -> dict[str, str]:
    return {word: meaning for meaning, text in words.items() for word in text.split()}


PART_WORDS = _by_word(
    real="re real reel réelle realteil",
    imag="im img imag imaginary imaginaire imaginärteil",
    phase="phase phases phas pha phs ph arg argument cang fase ∠ 相位 位相 위상 фаза",
    magnitude="mag magn magnitude abs amp ampl amplitud amplitude logmag linmag mlog mlin gain level betrag "
    "幅度 振幅 진폭 амплитуда",
    complex="complex",
)
AXIS_WORDS = _by_word(
    frequency="f frq freq freqs frequency frequencies stimulus frequenz fréquence frequence frecuencia frequenza "
    "频率 頻率 周波数 주파수 частота",
    theta="theta θ",
    phi="phi φ ϕ",
    azimuth="az azi azim azimuth azimut",
    elevation="el elev elevation",
    x="x",
    y="y",
    z="z",
    polarization="pol polarization polarisation",
    parameter="parameter param sparam trace",
    unit="unit serial",
    element="element",
    configuration="configuration config beam state",
    antenna="antenna",
    probe="probe",
    angle="angle angles ang rotation roll pan yaw bearing turntable position positions pos winkel ángulo angulo "
    "角度 각도 угол",
)
# What a number counts, by the word before it in the name of a file or a column.
LABEL_WORDS = _by_word(
    unit="unit serial sn dut",
    element="element elem",
    configuration="configuration config cfg state beam sector",
    probe="probe",
    polarization="pol polarization polarisation",
)
CHANNEL_WORDS = {
    *_by_word(element="antenna ant patch dipole port channel chan ch rx tx el")
}  # may precede an angle too
OTHER_ANGLE = {"theta": "phi", "phi": "theta", "azimuth": "elevation", "elevation": "azimuth"}
SCALES = {"kv": 1e3, "mv": 1e-3, "uv": 1e-6, "nv": 1e-9, "mu": 1e-3}  # U is an analyser's word for a plain ratio
VOLTS = {"v", "u", "voltage", *SCALES}
WATTS = {"w", "mw", "uw", "nw", "watt", "watts"}
POWERS = {"gain", "directivity", "dir", "power", "pwr", "rssi", "eirp", "squared"}
ANGULAR = ("deg", "rad")
UNIT_WORDS = (
    _by_word(
        db="db db10 db20 dbi dbd dbc dbm dbw dbv dbmv dbuv dbic dbfs log logmag mlog дб",
        linear="lin linear linmag mlin",
        deg="deg degs degree degrees degrés ° grad grados град 度",
        rad="rad rads radian radians рад",
    )
    | dict.fromkeys(VOLTS - {"voltage"} | WATTS, "linear")
    | {name: name for name in (*HERTZ_BY_NAME, *METRES)}
    | {"гц": "hz", "кгц": "khz", "мгц": "mhz", "ггц": "ghz"}
)
COMPONENTS = _by_word(
    theta="theta th etheta eth et retheta θ eθ", phi="phi ephi eph ep rephi φ eφ", x="ex", y="ey", z="ez"
)
FILLER = {
    *_by_word(
        filler="delay ratio squared part partie of value values data field e r s at i q measure measured formatted"
    )
}
_NOT_DATA = {*_by_word(other="unc uncertainty std stdev sigma err error ratio skip delay temp temperature")}
_SETTINGS = {"source", "src", "tx", "transmit", "drive", "input", "generator", "stimulus", "set"}


def words_of(text: str) -> list[str]:
    """The words of a name, in lower case. `FreqGHz` is two."""
    text = re.sub("[μµ]", "u", text).replace("kHz", " khz")
    text = re.sub(r"(?<=E[xyz])(?=Re|Im)|(?<=Re|Im)(?=E)", " ", text)
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[a-z])(?=dB)", " ", text).lower()
    text = re.sub(r"\bd b\b", "db", re.sub(r"\bin\b(?=.*[a-z°])|/m\b", " ", text))
    return [part for word in re.findall(r"[^\W\d_]+\d*|[°∠]", text) for part in _unglued(word)]


def _unglued(word: str) -> list[str]:
    """`freqghz` as `freq` and `ghz`, and `amp1` as `amp` and `1`."""
    stem = word.rstrip("0123456789")
    if stem != word and (
        stem in {*PART_WORDS, "i", "q"} or (len(stem) > 3 and AXIS_WORDS.get(stem) in ("frequency", "angle"))
    ):
        return [stem, word[len(stem) :]]
    if word not in PART_WORDS and word not in AXIS_WORDS:
        for at in range(1, len(word) - 1):
            if word[at:] in UNIT_WORDS and (word[:at] in PART_WORDS or word[:at] in AXIS_WORDS):
                return [word[:at], word[at:]]
    return [word]


def is_beside_the_point(words: list[str]) -> bool:
    """Whether a name is of something logged with the measurement: an uncertainty, a temperature, the source's power."""
    meant = (
        {"delay"} if "phase" in words and "deg" in map(UNIT_WORDS.get, words) else {"ratio"} if "db" in words else set()
    )
    return bool(
        (_NOT_DATA - meant).intersection(words)
        or (re.search(r"(°|\bdeg|\bdegrees) ?(c|f|celsius)$", " ".join(words)) and PART_WORDS.keys().isdisjoint(words))
        or (_SETTINGS.intersection(words) and {"power", "pwr", "level"}.intersection(words))
    )


def is_subheading(names: list[str]) -> bool:
    """Whether a row holds only units and parts, and so completes the row above."""
    words = [word for name in names for word in words_of(name)]
    return bool(words) and all(word in UNIT_WORDS or word in PART_WORDS for word in words)
