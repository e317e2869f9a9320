# The public names. `__init__.py` reads this list too.
from . import (
    bounds as bounds,
    channels as channels,
    codes as codes,
    ncx2 as ncx2,
    plot as plot,
    schemes as schemes,
)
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
from .links.deadline import meet_deadline as meet_deadline
from .links.harq import NoSetting as NoSetting, harq as harq
from .links.plan_feedback import plan_feedback as plan_feedback
from .links.request import BadFrame as BadFrame
from .links.schedule import Schedule as Schedule, schedule as schedule
from .results.curve_result import Curve as Curve
from .results.distribution import Distribution as Distribution
from .results.error_result import Calibration as Calibration, ErrorBound as ErrorBound
from .results.link_results import (
    DeadlineLink as DeadlineLink,
    FeedbackPlan as FeedbackPlan,
    Harq as Harq,
)
from .results.point_result import DecodeResult as DecodeResult, Result as Result
from .results.tail_result import Tail as Tail
from .runs.measuring import measure as measure
from .runs.runfile import load as load, save as save
from .sampling.arguments import Hopeless as Hopeless
from .schemes.measurement import Measurement as Measurement
from .schemes.scheme import Scheme as Scheme

__version__: str
