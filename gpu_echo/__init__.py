"""Free-space antenna patterns from measurements made among echoes.

The public names are those in ``__all__`` here and in ``gpu_echo.sparse``. Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpu_echo.errors import EchoError

if TYPE_CHECKING:
    from gpu_echo.io import read, write
    from gpu_echo.measurement import Measurement

__version__ = "0.1.0"
__all__ = ["EchoError", "Measurement", "read", "write"]

# Imported on first use, so that `gpu-echo --help` does not wait for NumPy.
_HOMES = {
    "Measurement": "measurement",
    "read": "io",
    "write": "io",
}


def __getattr__(name: str) -> Any:
    if name == "sparse":
        return import_module("gpu_echo.sparse")
    if name in _HOMES:
        return getattr(import_module(f"gpu_echo.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'gpu_echo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
