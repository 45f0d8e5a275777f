"""What a command leaves behind: its files, and what it prints."""

import json
import sys
import textwrap
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Self

from gpu_echo.errors import EchoError, flag

HDF5 = (".h5", ".hdf5")
# What each kind of output may be called. `output` is a measurement, in any format that we write.
_ENDINGS = {
    "report": (".html", ".htm"),
    "table": (".csv",),
    "json": (".json",),
    "plan": HDF5,
    "save_plan": HDF5,
    "save_currents": (*HDF5, ".csv", ".mat"),
    "save_field": (*HDF5, ".csv", ".mat"),
}
_MAY_BE_FOLDERS = (".s1p", ".s2p")  # which their writer alone can put in place
_MAIN = ("output", "table", "json", "plan")  # the kinds that -o names


class Outputs(ExitStack):
    """The files of one run, by kind. All are checked before any work is done.

    Within the block they are drafts, which take their places only if it ends well.
    """

    def __init__(self, inputs: Iterable[Path | None], **by_kind: Path | None) -> None:
        from gpu_echo.io import check_output_format
        from gpu_echo.io.atomic import check_outputs
        from gpu_echo.io.native import check_same_kind

        super().__init__()
        self._paths = {kind: path for kind, path in by_kind.items() if path}
        self.drafts: dict[str, Path] = {}
        for kind, path in self._paths.items():
            if kind == "output":
                check_output_format(path)
            elif path.suffix.lower() not in _ENDINGS[kind]:
                place = "--output" if kind in _MAIN else flag(kind)
                raise EchoError(
                    f"{place} {path}: that is the wrong ending. Give a name that ends in {_ENDINGS[kind][0]}."
                )
        check_outputs(self._paths.values(), filter(None, inputs))
        for kind, path in self._paths.items():
            check_same_kind(path, is_plan=kind.endswith("plan"))
        self._names = [f"{path}{' (replaced)' * path.exists()}" for path in self._paths.values()]

    def __enter__(self) -> Self:
        from gpu_echo.io.atomic import replacing

        with ExitStack() as drafts:
            drafts.enter_context(self._by_their_own_names())
            # The main one is entered last, so that it is the one named if a plain write to its draft fails.
            for kind, path in sorted(self._paths.items(), key=lambda item: item[0] in _MAIN):
                if path.suffix.lower() in _MAY_BE_FOLDERS:
                    self.drafts[kind] = path
                else:
                    self.drafts[kind] = drafts.enter_context(replacing(path, keep_ending=True))
                    self.drafts[kind].touch()  # a folder that we cannot write to shows now
            self.push(drafts.pop_all())
        return self

    @contextmanager
    def _by_their_own_names(self) -> Iterator[None]:
        try:
            yield
        except EchoError as error:
            message = str(error)
            for kind, draft in self.drafts.items():
                message = message.replace(str(draft), str(self._paths[kind]))
            raise EchoError(message) from error

    def write_text(self, kind: str, text: str) -> None:
        from gpu_echo.io.atomic import writing

        with writing(self._paths[kind]):
            self.drafts[kind].write_text(text, "utf-8", "replace")

    def tell(self) -> None:
        if self._names:
            print(f"Wrote {', '.join(self._names)}.")


def print_json(facts: dict[str, Any]) -> None:
    print(json.dumps(facts, indent=2))


def explain(reasons: Iterable[str]) -> None:
    for reason in reasons:
        print(textwrap.fill(reason, 100, initial_indent="  ", subsequent_indent="  "))


def warn(warnings: Iterable[str]) -> None:
    sys.stdout.flush()  # so that a log of both streams keeps their order
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
