"""Free-space antenna patterns from measurements made among echoes.

The public names are those in ``__all__`` here and in the modules ``sparse``, ``chamber`` and ``currents``.
Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gpu_echo import chamber as chamber
    from gpu_echo import currents as currents
    from gpu_echo.errors import EchoError
    from gpu_echo.io import read, write
    from gpu_echo.io.exchange import from_networks, from_xarray, to_networks, to_xarray
    from gpu_echo.io.plans import load_plan, save_plan
    from gpu_echo.measurement import Measurement
    from gpu_echo.messages import CodedWarning
    from gpu_echo.methods.farfield.plan import FarFieldPlan
    from gpu_echo.methods.filtering.plan import FilterPlan, chain
    from gpu_echo.methods.gating.arrays import plan_gate, time_gate
    from gpu_echo.methods.gating.plan import GatePlan
    from gpu_echo.plans.runner import Applied
    from gpu_echo.production.records import CheckResult, UnitResult
    from gpu_echo.production.station import Station
    from gpu_echo.workflows.batch import clean_all
    from gpu_echo.workflows.checks import bench, verify
    from gpu_echo.workflows.cleaning import Cleaned, clean
    from gpu_echo.workflows.demo import demo
    from gpu_echo.workflows.farfield import FarField, farfield
    from gpu_echo.workflows.figures import compare, plot
    from gpu_echo.workflows.files import convert, info
    from gpu_echo.workflows.metrics import metrics
    from gpu_echo.workflows.screening import Screened, draft, screen
    from gpu_echo.workflows.svswr import SiteVswr, site_vswr
    from gpu_echo.workflows.sweeping import Swept, sweep

__version__ = "0.1.0"

# Imported on first use, so that `gpu-echo --help` does not wait for NumPy.
_HOMES = {
    "errors": ["EchoError"],
    "messages": ["CodedWarning"],
    "measurement": ["Measurement"],
    "io": ["read", "write"],
    "io.exchange": ["from_networks", "from_xarray", "to_networks", "to_xarray"],
    "io.plans": ["load_plan", "save_plan"],
    "plans.runner": ["Applied"],
    "methods.farfield.plan": ["FarFieldPlan"],
    "methods.filtering.plan": ["FilterPlan", "chain"],
    "methods.gating.arrays": ["plan_gate", "time_gate"],
    "methods.gating.plan": ["GatePlan"],
    "production.records": ["CheckResult", "UnitResult"],
    "production.station": ["Station"],
    "workflows.batch": ["clean_all"],
    "workflows.checks": ["bench", "verify"],
    "workflows.cleaning": ["Cleaned", "clean"],
    "workflows.demo": ["demo"],
    "workflows.farfield": ["FarField", "farfield"],
    "workflows.files": ["convert", "info"],
    "workflows.screening": ["Screened", "draft", "screen"],
    "workflows.svswr": ["SiteVswr", "site_vswr"],
    "workflows.sweeping": ["Swept", "sweep"],
    "workflows.metrics": ["metrics"],
    "workflows.figures": ["compare", "plot"],
}
__all__ = [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> Any:
    if name in ("sparse", "currents", "chamber"):
        return import_module(f"gpu_echo.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"gpu_echo.{home}"), name)
    raise AttributeError(f"module 'gpu_echo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
