"""The screening spec, a TOML file. docs/guides/screening.md describes each key."""

import difflib
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args

import pydantic
from pydantic import BeforeValidator, Field, StrictBool, StrictStr

from gpu_echo.errors import EchoError, check_choice
from gpu_echo.io.text import decode, encoding_of, garbled
from gpu_echo.messages import Caller
from gpu_echo.methods.registry import cleaners, cleaning_options
from gpu_echo.options import SWITCH, Band, Declaration, as_typed, given, key
from gpu_echo.reading import Reading
from gpu_echo.units import HERTZ, parse_quantity


def _quantity(units: dict[str, float]) -> BeforeValidator:
    def parse(text: object) -> float:
        try:
            return parse_quantity(str(text), units, "")
        except EchoError as error:
            raise ValueError(str(error).removeprefix(": ")) from None

    return BeforeValidator(parse)


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("the first value is above the second. Swap them.")
    return pair


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
Hertz = Annotated[float, _quantity(HERTZ)]
Ascending = pydantic.AfterValidator(_ascending)

Metric = Literal[
    "peak_db",
    "gain_dbi",
    "pointing_error_deg",
    "peak_angle_deg",
    "beamwidth_deg",
    "cross_beamwidth_deg",
    "sidelobe_db",
    "front_to_back_db",
    "cross_polar_db",
    "axial_ratio_db",
    "directivity_dbi",
    "efficiency_db",
    "trp_db",
    "coverage_db",
    "null_depth_db",
    "upper_mask_db",
    "lower_mask_db",
    "deviation_db",
    "scan_loss_db",
]
GAINS = ("gain_dbi", "efficiency_db")  # which need a reference antenna
MASKS = ("upper_mask_db", "lower_mask_db")
# The keys that only some metrics have a use for.
_KEYS_FOR = {
    "within_db": ("deviation_db",),
    "normalise": ("deviation_db",),
    "target_deg": ("pointing_error_deg",),
    "cross": ("cross_polar_db",),
    "sense": ("axial_ratio_db",),
    "percentile": ("coverage_db",),
    "mask": MASKS,
    "angle_deg": ("deviation_db", "cross_polar_db", "null_depth_db"),
}


class _Table(pydantic.BaseModel, extra="forbid", frozen=True):
    pass


class Limit(_Table, frozen=True):
    metric: Metric
    name: StrictStr | None = None
    min: Number | None = None
    max: Number | None = None
    frequency: Annotated[tuple[Hertz, Hertz], Ascending] | None = None
    select: dict[str, StrictStr | Number] = Field(default_factory=dict)
    uncertainty: NotNegative = 0.0
    angle_deg: Annotated[tuple[Number, Number], Ascending] | None = None
    within_db: Positive = 10.0
    normalise: StrictBool = False
    target_deg: Number | tuple[Number, Number] | None = None
    cross: StrictStr | None = None
    sense: Literal["right", "left"] | None = None
    percentile: Annotated[Number, Field(ge=0, le=100)] = 50.0
    mask: Annotated[list[tuple[Number, Number]], Field(min_length=2)] | None = None

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> "Limit":
        for name, metrics in _KEYS_FOR.items():
            if name in self.model_fields_set and self.metric not in metrics:
                raise ValueError(f"key '{name}' has no meaning for {self.metric}. Take it out.")
        if self.metric in MASKS and not self.mask:
            raise ValueError("key 'mask' is missing. Give points of angle and level, such as [[20, -12], [90, -25]].")
        if self.mask and sorted(angles := [angle for angle, _ in self.mask]) != angles:
            raise ValueError("key 'mask': its angles do not ascend. Put the points in order.")
        if self.metric == "null_depth_db" and not self.angle_deg:
            raise ValueError("key 'angle_deg' is missing. Give the sector that the null is in, such as [-5, 5].")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("key 'min' is above 'max', so nothing could pass. Swap them.")
        return self


class RecipeStep(_Table, frozen=True, extra="allow"):
    """A saved plan, or a method of `clean`. Any further keys are its options."""

    plan: StrictStr | None = None
    method: StrictStr | None = None

    @pydantic.model_validator(mode="after")
    def _one_kind(self) -> "RecipeStep":
        if self.model_fields_set != {"plan"} and (self.plan or not self.method):
            raise ValueError("a step is a key 'plan' alone, or a key 'method' with its options. Give one of those.")
        return self

    def options(self) -> dict[str, Any]:
        """By their Python names. An error begins with the key."""
        known, found = {key(name): (name, own) for name, own in _step_options().items()}, {}
        if self.method:
            check_choice("method", self.method, ("auto", *cleaners()))
        for typed, value in (self.model_extra or {}).items():
            if typed not in known:
                raise EchoError(f"{typed}: this key is not known here. {_guess(typed, known)}")
            name, declaration = known[typed]
            if declaration.kind.parse:
                value = declaration.kind.parse(":".join(map(str, value if isinstance(value, list) else [value])), typed)
            elif isinstance(value, bool) != (declaration.kind is SWITCH):
                raise EchoError(f"{typed}: {value!r} will not do. Give {declaration.kind.metavar or 'true or false'}.")
            declaration.check(typed, value)
            found[name] = value
        return given(found)


def _step_options() -> dict[str, Declaration]:
    return Band.declarations() | cleaning_options()


class SpecKeys(Caller):
    """Messages name options as the keys of a spec."""

    def option(self, name: str, value: Any) -> str:
        spelled = f"read.{name}" if name in Reading.declarations() else key(name)
        if value is None or isinstance(value, bool):
            return spelled + " = true" * bool(value)
        parts = [f'"{part}"' for part in as_typed(name, value)]
        return f"{spelled} = {parts[0]}" if len(parts) == 1 else f"{spelled} = [{', '.join(parts)}]"


class Reference(_Table, frozen=True):
    measurement: StrictStr
    gain_dbi: Number | Annotated[list[tuple[Hertz, Number]], Field(min_length=1)]
    cleaned: StrictBool = False


class Uncertainty(_Table, frozen=True):
    repeats: list[StrictStr] = Field(default_factory=list)
    noise: NotNegative | None = None
    coverage: Positive = 2.0


class Faults(_Table, frozen=True):
    """When an element is named."""

    dead_db: Positive = 12.0
    level_db: Positive = 3.0
    phase_deg: Annotated[Positive, Field(le=180)] = 25.0
    explained: Annotated[NotNegative, Field(lt=1)] = 0.5


class Guards(_Table, frozen=True):
    """How unlike the golden unit a unit or a lot may be, in the ways that limits do not see."""

    removed: Positive = 0.12
    polarization_db: Positive = 1.0
    drift_db: Positive = 0.3
    drift_deg: Positive = 10.0
    usual_level_db: Number = 0.0
    usual_phase_deg: Number = 0.0


class Limits(_Table, frozen=True):
    """A file of limits alone, as a sweep takes."""

    limit: list[Limit] = Field(default_factory=list)
    sector_deg: Annotated[tuple[Number, Number], Ascending] | None = None
    conditional_pass: Literal["accept", "reject"] = "accept"


class Spec(Limits, frozen=True):
    golden: StrictStr
    plan: StrictStr | None = None
    recipe: list[RecipeStep] = Field(default_factory=list)
    elements: StrictStr | None = None
    reference: Reference | None = None
    uncertainty: Uncertainty = Uncertainty()
    faults: Faults = Faults()
    guards: Guards = Guards()
    read: dict[str, StrictStr | StrictBool] = Field(default_factory=dict)

    @pydantic.model_validator(mode="after")
    def _one_way(self) -> "Spec":
        if self.plan and self.recipe:
            raise ValueError("keys 'plan' and 'recipe' are both given. Make the plan a step of the recipe.")
        if self.uncertainty.repeats and self.uncertainty.noise is not None:
            raise ValueError("key 'uncertainty' has both 'repeats' and 'noise'. Repeats hold the noise: keep those.")
        return self


Model = TypeVar("Model", bound=Limits)


def spec_text(path: Path) -> str:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise EchoError(f"{path}: cannot read the spec ({error.strerror}). Check the path.") from error
    if content.startswith((b"\x89HDF", b"PK\x03\x04", b"MATLAB")):
        raise EchoError(f"{path}: this is data, not a spec. Give the .toml file here; in a command it comes first.")
    text = decode(content)
    if not encoding_of(content) and (word := garbled(re.sub("#.*", "", text))):
        raise EchoError(f"{path}: the text is not Unicode, so {word} is garbled. Save the spec as UTF-8.")
    return text


def load(path: Path, model: type[Model], drafting: bool = False) -> Model:
    """Reads and checks a spec. Every mistake is told at once, each with its key."""
    try:
        tables = tomllib.loads(spec_text(path))
        if model is Limits and "golden" in tables:
            raise EchoError(f"{path}: this is a screening spec. Give a file with its [[limit]] tables alone.")
        spec = model.model_validate(tables)
    except tomllib.TOMLDecodeError as error:
        raise EchoError(f'{path}: not valid TOML ({error}). Text and quantities go in quotes: "1.2GHz".') from error
    except pydantic.ValidationError as error:
        mistakes = dict(map(_mistake, reversed(error.errors())))  # one for each key
        raise EchoError("\n".join(f"{path}{where}: {what}" for where, what in reversed(mistakes.items()))) from None
    for number, step in enumerate(getattr(spec, "recipe", ()), 1):
        try:
            step.options()
        except EchoError as error:
            raise EchoError(f"{path}, recipe[{number}].{error}") from error
    if not (spec.limit or drafting):
        raise EchoError(f"{path}: there is no [[limit]], so every unit would pass. Add one.")
    for number, limit in enumerate(spec.limit, 1):
        if limit.min is None and limit.max is None and limit.metric not in MASKS and not drafting:
            raise EchoError(f"{path}, limit[{number}]: it has neither key 'min' nor 'max'. Give one, or both.")
    return spec


_ALL_KEYS = {
    name for model in (Spec, Limit, RecipeStep, Reference, Uncertainty, Faults, Guards) for name in model.model_fields
}
_FLAG_NAMES = {"band": "frequency", "band_hz": "frequency", "sector": "sector_deg"}


def _guess(typed: str, known: Iterable[str]) -> str:
    near = [_FLAG_NAMES[typed]] if _FLAG_NAMES.get(typed, "") in known else []
    near = near or difflib.get_close_matches(typed, set(known) - {typed}, 1, 0.7)
    return f"Did you mean {near[0]!r}?" if near else "Correct it, or take it out."


def _mistake(error: Any) -> tuple[str, str]:
    """Where, as `limit[2].max` with tables counted from 1; and what."""
    steps = (
        error["loc"]
        if error["type"] == "extra_forbidden"
        else [s for s in error["loc"] if s in _ALL_KEYS or type(s) is int]
    )
    while len(steps) > 2 and type(steps[-1]) is int:
        steps = steps[:-1]
    where = "".join(f"[{step + 1}]" if type(step) is int else f".{step}" for step in steps).replace(".", ", ", 1)
    if error["type"] == "extra_forbidden":
        moved = "It belongs in another table; top-level keys go above the first table."
        elsewhere = steps[-1] in (_ALL_KEYS | set(map(key, _step_options()))) - set(_FLAG_NAMES)
        return where, f"this key is not known here. {moved if elsewhere else _guess(str(steps[-1]), _ALL_KEYS)}"
    if error["type"] == "missing":
        return where, "this key is missing." + (" Add it." if type(error["loc"][-1]) is str else " Give both values.")
    if error["type"] == "literal_error" and steps[-1] == "metric":
        return where, f"{error['input']!r} is not known. Use one of {', '.join(get_args(Metric))}."
    if error["type"] == "value_error":
        return where, str(error["ctx"]["error"])
    return where, f"{error['input']!r} will not do. {error['msg'].replace('Input', 'It').replace('tuple', 'pair')}."
