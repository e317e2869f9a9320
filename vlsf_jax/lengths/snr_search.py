"""Find the SNR in dB at which a rising function is 0, with few calls of it."""

import math
from collections.abc import Callable
from functools import cache, lru_cache, partial

from ..fixed_length.bounds import FixedLength
from ..support import checks

DB_LIMITS = float(checks.MIN_SNR_DB), float(checks.MAX_SNR_DB)
_OVERSHOOT, _CLOSE = 5e-4, 0.01  # in dB

Rising = Callable[[float], float]


def within_limits(db: float) -> float:
    return min(max(db, DB_LIMITS[0]), DB_LIMITS[1])


def bracketed_root(excess: Rising, guess: float, tolerance: float) -> float:
    """Return the root, or ±inf if it is beyond the limits. The function may have jumps."""
    from scipy.optimize import brentq  # slow to import

    excess, near, stride = cache(excess), within_limits(guess), 0.25
    direction = 1 if excess(near) < 0 else -1
    while near != DB_LIMITS[direction > 0]:
        far = within_limits(near + direction * stride)
        if (excess(far) < 0) != (direction > 0):
            return float(brentq(excess, near, far, xtol=tolerance))
        near, stride = far, 2 * stride
    return direction * math.inf


def refined_root(excess: Rising, rough: Rising, guess: float) -> float:
    """The same for a costly function, from the root and the slope of a `rough` form of it.

    Secant steps go a little too far, so that three or four calls enclose the root closely. If they
    show a jump or stray, `bracketed_root` takes over.
    """
    excess, rough = cache(excess), cache(rough)
    db = within_limits(bracketed_root(rough, guess, 0.05))
    slope = (rough(db) - rough(db - 0.1)) / 0.1 if db - 0.1 > DB_LIMITS[0] else 0
    for steps in range(5):
        step = -excess(db) / slope if 0 < slope < math.inf else math.inf
        step += math.copysign(_OVERSHOOT, step)
        if not abs(step) < 3 or db + step != within_limits(db + step):
            break
        db, before, expected = db + step, db, slope
        slope = (excess(db) - excess(before)) / step
        is_enclosed = abs(step) < _CLOSE and (excess(db) < 0) != (excess(before) < 0)
        if steps and is_enclosed and math.isclose(slope, expected, rel_tol=0.05):
            return db - excess(db) / slope
    return bracketed_root(excess, db, 1e-4)


def db_for(size: Callable[[float], float], code: FixedLength, n: int, bits: float) -> float:
    """Return the SNR at which `size`, a bound of the same channel and length, reaches the bits."""
    return refined_root(
        lambda db: size(10 ** (db / 10)) - bits,
        lambda db: code.rough_bits(n, 10 ** (db / 10)) - bits,
        guess=3,
    )


@lru_cache(maxsize=16)
def fixed_length_db(code: FixedLength, n: int, bits: float) -> float:
    """Return the SNR that a good code of length n needs for the bits."""
    return db_for(partial(code.bits, n), code, n, bits)
