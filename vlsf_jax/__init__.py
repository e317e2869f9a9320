"""Variable-length stop-feedback coding bounds in JAX.

The names in `__all__` are the public interface. They load on first use, so that the command's
help does not wait for JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import bounds, channels, ncx2, plot
    from .results.curve_result import Curve
    from .results.distribution import Distribution
    from .results.error_result import Calibration, ErrorBound
    from .results.point_result import DecodeResult, Result
    from .storage.runfile import load, save
    from .studies.calibrate import calibrate
    from .studies.curve import curve
    from .studies.decode import decode, simulate_nearest
    from .studies.error_bound import error_bound
    from .studies.exact import bec, bsc
    from .studies.log_lambda import log_lambda
    from .studies.schedule import Schedule, schedule
    from .studies.simulate import simulate

__version__ = "0.1.0"

__all__ = [
    "Calibration",
    "Curve",
    "DecodeResult",
    "Distribution",
    "ErrorBound",
    "Result",
    "Schedule",
    "bec",
    "bounds",
    "bsc",
    "calibrate",
    "channels",
    "curve",
    "decode",
    "error_bound",
    "load",
    "log_lambda",
    "ncx2",
    "plot",
    "save",
    "schedule",
    "simulate",
    "simulate_nearest",
]

_HOMES = {
    "Calibration": "results.error_result",
    "Curve": "results.curve_result",
    "DecodeResult": "results.point_result",
    "Distribution": "results.distribution",
    "ErrorBound": "results.error_result",
    "Result": "results.point_result",
    "Schedule": "studies.schedule",
    "bec": "studies.exact",
    "bsc": "studies.exact",
    "calibrate": "studies.calibrate",
    "curve": "studies.curve",
    "decode": "studies.decode",
    "error_bound": "studies.error_bound",
    "load": "storage.runfile",
    "log_lambda": "studies.log_lambda",
    "save": "storage.runfile",
    "schedule": "studies.schedule",
    "simulate": "studies.simulate",
    "simulate_nearest": "studies.decode",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
