"""Every method, by name. A new one is a folder and a line here."""

from gpu_echo.methods import chamber, currents, farfield, flip, gating, modes, spatial
from gpu_echo.methods.method import Method
from gpu_echo.options import Declaration

METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        *gating.METHODS,
        *modes.METHODS,
        *spatial.METHODS,
        *flip.METHODS,
        *chamber.METHODS,
        *currents.METHODS,
        *farfield.METHODS,
    )
}


def cleaners() -> dict[str, Method]:
    """Those of `clean`."""
    return {name: method for name, method in METHODS.items() if method.plan}


def cleaning_options() -> dict[str, Declaration]:
    """Those of all of them, by their Python names."""
    return {name: own for method in cleaners().values() for name, own in method.options.declarations().items()}
