"""Free-space antenna patterns from measurements made among echoes.

The public names are those in ``__all__`` here and in the modules ``sparse``, ``chamber`` and ``currents``.
Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpu_echo.errors import EchoError

if TYPE_CHECKING:
    from gpu_echo.analysis.svswr import SiteVswr, site_vswr
    from gpu_echo.io import read, write
    from gpu_echo.io.exchange import from_networks, from_xarray, to_networks, to_xarray
    from gpu_echo.io.plans import load_plan, save_plan
    from gpu_echo.measurement import Measurement
    from gpu_echo.methods.applied import Applied
    from gpu_echo.methods.cleaning import Cleaned, clean
    from gpu_echo.methods.filtering.plan import FilterPlan, chain
    from gpu_echo.methods.gating.arrays import plan_gate, time_gate
    from gpu_echo.methods.gating.plan import GatePlan
    from gpu_echo.production.judge import CheckResult, UnitResult
    from gpu_echo.production.station import Station

__version__ = "0.1.0"
__all__ = [
    "Applied",
    "CheckResult",
    "Cleaned",
    "EchoError",
    "FilterPlan",
    "GatePlan",
    "Measurement",
    "SiteVswr",
    "Station",
    "UnitResult",
    "chain",
    "clean",
    "from_networks",
    "from_xarray",
    "load_plan",
    "plan_gate",
    "read",
    "save_plan",
    "site_vswr",
    "time_gate",
    "to_networks",
    "to_xarray",
    "write",
]

# Imported on first use, so that `gpu-echo --help` does not wait for NumPy.
_HOMES = {
    "Measurement": "measurement",
    "read": "io",
    "write": "io",
    "Station": "production.station",
    "UnitResult": "production.judge",
    "CheckResult": "production.judge",
    "Applied": "methods.applied",
    "Cleaned": "methods.cleaning",
    "clean": "methods.cleaning",
    "GatePlan": "methods.gating.plan",
    "plan_gate": "methods.gating.arrays",
    "time_gate": "methods.gating.arrays",
    "FilterPlan": "methods.filtering.plan",
    "chain": "methods.filtering.plan",
    "SiteVswr": "analysis.svswr",
    "site_vswr": "analysis.svswr",
    "load_plan": "io.plans",
    "save_plan": "io.plans",
    "from_networks": "io.exchange",
    "to_networks": "io.exchange",
    "from_xarray": "io.exchange",
    "to_xarray": "io.exchange",
}


def __getattr__(name: str) -> Any:
    if name in ("sparse", "currents", "chamber"):
        return import_module(f"gpu_echo.{name}")
    if name in _HOMES:
        return getattr(import_module(f"gpu_echo.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'gpu_echo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
