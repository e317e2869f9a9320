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
    from .results.link_results import FeedbackPlan, Harq
    from .results.point_result import DecodeResult, Result
    from .results.tail_result import Tail
    from .storage.runfile import load, save
    from .studies.calibrate import calibrate
    from .studies.curve import curve
    from .studies.decode import decode, simulate_nearest
    from .studies.error_bound import error_bound
    from .studies.exact import bec, bsc
    from .studies.harq import harq
    from .studies.log_lambda import log_lambda
    from .studies.plan_feedback import plan_feedback
    from .studies.schedule import Schedule, schedule
    from .studies.simulate import simulate
    from .studies.solve import max_bits, required_snr
    from .studies.tail import tail

__version__ = "0.2.0"

__all__ = [
    "Calibration",
    "Curve",
    "DecodeResult",
    "Distribution",
    "ErrorBound",
    "FeedbackPlan",
    "Harq",
    "Result",
    "Schedule",
    "Tail",
    "bec",
    "bounds",
    "bsc",
    "calibrate",
    "channels",
    "curve",
    "decode",
    "error_bound",
    "harq",
    "load",
    "log_lambda",
    "max_bits",
    "ncx2",
    "plan_feedback",
    "plot",
    "required_snr",
    "save",
    "schedule",
    "simulate",
    "simulate_nearest",
    "tail",
]

_HOMES = {
    "Calibration": "results.error_result",
    "Curve": "results.curve_result",
    "DecodeResult": "results.point_result",
    "Distribution": "results.distribution",
    "ErrorBound": "results.error_result",
    "FeedbackPlan": "results.link_results",
    "Harq": "results.link_results",
    "Result": "results.point_result",
    "Schedule": "studies.schedule",
    "Tail": "results.tail_result",
    "bec": "studies.exact",
    "bsc": "studies.exact",
    "calibrate": "studies.calibrate",
    "curve": "studies.curve",
    "decode": "studies.decode",
    "error_bound": "studies.error_bound",
    "harq": "studies.harq",
    "load": "storage.runfile",
    "log_lambda": "studies.log_lambda",
    "max_bits": "studies.solve",
    "plan_feedback": "studies.plan_feedback",
    "required_snr": "studies.solve",
    "save": "storage.runfile",
    "schedule": "studies.schedule",
    "simulate": "studies.simulate",
    "simulate_nearest": "studies.decode",
    "tail": "studies.tail",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
