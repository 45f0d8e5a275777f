"""A probe as a job is given it: a file, a waveguide's name, or an object."""

from typing import Any

from gpu_echo import io
from gpu_echo.errors import EchoError
from gpu_echo.messages import option
from gpu_echo.methods.farfield.waveguide import Waveguide
from gpu_echo.workflows.inputs import path_of


def probe_of(given: Any) -> Any:
    """A file is read, and a name becomes its waveguide."""
    if (path := path_of(given)) is None:
        return given
    if path.exists():
        return io.read(path)
    if guide := Waveguide.named(str(given)):
        return guide
    raise EchoError(
        f"{option('probe')}: there is no file '{given}', and that is no waveguide. Give a pattern's file, a name such "
        "as WR90, or a size such as 22.86x10.16mm."
    )
