"""Variable-length stop-feedback coding bounds in JAX.

The names in `__all__` are the public interface. They load on first use, so that the command's
help does not wait for JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import forks as _forks  # noqa: F401  # it must see every fork from here on

if TYPE_CHECKING:
    from . import bounds as bounds, channels as channels, codes as codes, ncx2 as ncx2, plot as plot
    from .errors.calibrate import calibrate as calibrate
    from .errors.decode import decode as decode, simulate_nearest as simulate_nearest
    from .errors.error_bound import error_bound as error_bound
    from .errors.log_lambda import log_lambda as log_lambda
    from .lengths.curve import curve as curve
    from .lengths.exact import bec as bec, bsc as bsc, exact as exact
    from .lengths.simulate import simulate as simulate
    from .lengths.solve import (
        Unreachable as Unreachable,
        max_bits as max_bits,
        required_snr as required_snr,
    )
    from .lengths.tail import tail as tail
    from .links.harq import BadFrame as BadFrame, NoSetting as NoSetting, harq as harq
    from .links.plan_feedback import plan_feedback as plan_feedback
    from .links.schedule import Schedule as Schedule, schedule as schedule
    from .results.curve_result import Curve as Curve
    from .results.distribution import Distribution as Distribution
    from .results.error_result import Calibration as Calibration, ErrorBound as ErrorBound
    from .results.link_results import FeedbackPlan as FeedbackPlan, Harq as Harq
    from .results.point_result import DecodeResult as DecodeResult, Result as Result
    from .results.tail_result import Tail as Tail
    from .runs.runfile import load as load, save as save
    from .sampling.arguments import Hopeless as Hopeless

__version__ = "0.3.0"

_NAMES_IN = {
    "errors.calibrate": ["calibrate"],
    "errors.decode": ["decode", "simulate_nearest"],
    "errors.error_bound": ["error_bound"],
    "errors.log_lambda": ["log_lambda"],
    "lengths.curve": ["curve"],
    "lengths.exact": ["bec", "bsc", "exact"],
    "lengths.simulate": ["simulate"],
    "lengths.solve": ["Unreachable", "max_bits", "required_snr"],
    "lengths.tail": ["tail"],
    "links.harq": ["BadFrame", "NoSetting", "harq"],
    "links.plan_feedback": ["plan_feedback"],
    "links.schedule": ["Schedule", "schedule"],
    "results.curve_result": ["Curve"],
    "results.distribution": ["Distribution"],
    "results.error_result": ["Calibration", "ErrorBound"],
    "results.link_results": ["FeedbackPlan", "Harq"],
    "results.point_result": ["DecodeResult", "Result"],
    "results.tail_result": ["Tail"],
    "runs.runfile": ["load", "save"],
    "sampling.arguments": ["Hopeless"],
}
_HOMES = {name: module for module, names in _NAMES_IN.items() for name in names}

_PUBLIC = sorted([*_HOMES, "bounds", "channels", "codes", "ncx2", "plot"])
if not TYPE_CHECKING:  # a type checker reads the imports above
    __all__ = _PUBLIC


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    if name in _PUBLIC:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*_PUBLIC, "__version__"]
