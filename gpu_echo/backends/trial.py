"""Whether a device really computes. One may be counted, yet be too old for its library, or lack a part of that."""

import numpy as np

from gpu_echo.backends.job import SINGLE, Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.errors import EchoError

_ROWS = np.exp(1j * np.arange(16.0) ** 2).reshape(4, 4)
# Each operation's right answer, and the likely cure if it fails.
_TRIALS = {
    "a sum": (
        _ROWS + _ROWS,
        "The card may be too old for this CUDA, or the driver may be: CUDA 13 needs a GeForce 16 or later, and the "
        "'cuda12' extra suits older ones",
    ),
    "a matrix product": (_ROWS @ _ROWS, "Install cuBLAS, which the 'cuda12' and 'cuda13' extras bring"),
    "an FFT": (np.fft.fft(_ROWS), "Install cuFFT, which the 'cuda12' and 'cuda13' extras bring"),
}


def _compute(backend: Backend, name: str, constants: Arrays, rows: Array) -> Arrays:
    return (rows + rows if name == "a sum" else backend.fft(rows, 4) if name == "an FFT" else rows @ constants[0],)


def try_out(backend: Backend) -> None:
    """Raises an EchoError that names the first operation that fails."""
    for name, (expected, cure) in _TRIALS.items():
        try:
            with backend.precision(SINGLE):
                (found,) = backend.run(Job(_compute, name, (_ROWS,), 8), (_ROWS,), SINGLE)
            fault = None if np.allclose(found, expected, atol=1e-4) else "the result is wrong"
        except Exception as error:  # the loader's, the compiler's and the driver's errors share no narrower base class
            fault = f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
        if fault:
            raise EchoError(f"backend {backend.name}: {name} fails ({fault}). {cure}. Or use the numpy back end.")
