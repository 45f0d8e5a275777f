"""What a plan's file holds, apart from how it is held."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar, get_type_hints

import numpy as np
from numpy.typing import NDArray

Part = TypeVar("Part")


@dataclass(eq=False)
class Contents:
    """Facts and arrays, each by a path such as `steps/0/matrix`. Reading raises ValueError or KeyError on damage.

    Attributes:
        facts: Text, numbers and short lists.
        step_kinds: For reading: the class of each kind of step.
    """

    facts: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)
    step_kinds: Mapping[str, type] = field(default_factory=dict)

    def take(self, name: str, kinds: str, *shape: int) -> NDArray[Any]:
        """Removes an array of one of these kinds of number, and of this shape if one is given. −1 is any length."""
        array = self.arrays.pop(name)
        shaped = array.ndim == len(shape) and all(want in (-1, n) for want, n in zip(shape, array.shape, strict=True))
        if not ((shaped or not shape) and array.size and array.dtype.kind in kinds and np.isfinite(array).all()):
            raise ValueError(f"{name} has the wrong shape or type, or is not finite")
        return array

    def put_part(self, path: str, part: Any) -> None:
        """Stores each field of a dataclass."""
        for each in dataclasses.fields(part):
            value = getattr(part, each.name)
            (self.arrays if isinstance(value, np.ndarray) else self.facts)[f"{path}/{each.name}"] = value

    def take_part(self, path: str, kind: type[Part]) -> Part:
        types, names = get_type_hints(kind), [each.name for each in dataclasses.fields(kind)]  # type: ignore[arg-type]
        return kind(
            *(
                types[name](self.facts[f"{path}/{name}"])
                if types[name] in (float, int, bool, str)
                else self.take(f"{path}/{name}", "biufc")
                for name in names
            )
        )

    def count(self, path: str) -> int:
        """How many numbered items there are under `path`. There should be one at least."""
        return len({name.split("/")[1] for name in (*self.facts, *self.arrays) if name.startswith(f"{path}/")}) or 1


def require(condition: Any, name: str) -> None:
    if not condition:
        raise ValueError(f"{name} does not suit the rest")
