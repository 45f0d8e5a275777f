"""What the commands print."""

import json
import math
import sys
import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any


def print_json(facts: dict[str, Any]) -> None:
    def listed(array: Any) -> list[Any]:
        return [None if isinstance(own, float) and not math.isfinite(own) else own for own in array.tolist()]

    print(json.dumps(facts, indent=2, default=listed))


def explain(reasons: Iterable[str], indent: str = "  ") -> None:
    for reason in reasons:
        print(textwrap.fill(reason, 100, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False))


def warn(warnings: Iterable[str]) -> None:
    sys.stdout.flush()  # so that a log of both streams keeps their order
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def conclude(warnings: Iterable[str], written: Mapping[Path, bool]) -> None:
    warn(warnings)
    if written:
        print(f"Wrote {', '.join(str(path) + ' (replaced)' * replaced for path, replaced in written.items())}.")
