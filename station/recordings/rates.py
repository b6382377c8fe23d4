"""The rate that a file means, where it states a rounded or a measured one."""

import math
from fractions import Fraction
from functools import lru_cache

from station.times import exact_rate

LARGEST_DRIFT = 5e-4
"""How far off a clock may run. Crystals are good to a tenth of this."""

# A 32-bit float that has been inverted once can be two of its steps off.
_FLOAT32_ERROR = 2e-7
_SIMPLE_TERM = 200
_SURE_DIGITS = 5


def intended_rate(rate_hz: float) -> tuple[Fraction, str | None]:
    """Return the rate that a stated one stands for, and a note if that is in doubt.

    An interval of 0.033333 s means 30 Hz, and a rate of 33.33 Hz means an interval of 0.03 s.
    Taken as they stand, they would move the end of a day by 0.9 s and by 9 s.
    """
    interval_s = 1 / rate_hz
    if (whole := round(rate_hz)) and math.isclose(whole, rate_hz, rel_tol=_FLOAT32_ERROR):
        return Fraction(whole), None
    short_s = Fraction(f"{interval_s:.2g}")
    if math.isclose(short_s, interval_s, rel_tol=_FLOAT32_ERROR):
        return 1 / short_s, None
    if 1 < whole < 1000 and (digits := _digits_if_rounded(1 / whole, interval_s)):
        stated = f"the interval of {interval_s:.{digits}g} s"
        if digits > 3 or round(interval_s, 4) != round(interval_s, 7):
            is_sure = round(interval_s, 5) != round(interval_s, 7)
            return Fraction(whole), None if is_sure else f"{stated} is taken to mean {whole} Hz"
        return exact_rate(rate_hz), (
            f"{stated} is taken as it stands; if it is {whole} Hz rounded, times go wrong by "
            f"{3600 * abs(whole * interval_s - 1):.1f} s an hour"
        )
    if (digits := _digits_if_rounded(float(1 / short_s), rate_hz)) and digits > 3:
        note = f"the rate of {rate_hz:g} Hz is taken to mean an interval of {float(short_s):g} s"
        return 1 / short_s, None if digits >= _SURE_DIGITS else note
    for simple in (
        Fraction(rate_hz).limit_denominator(_SIMPLE_TERM),
        1 / (Fraction(interval_s).limit_denominator(_SIMPLE_TERM) or Fraction(1)),
    ):
        if math.isclose(simple, rate_hz, rel_tol=_FLOAT32_ERROR):
            return simple, None
    return exact_rate(rate_hz), None


@lru_cache(maxsize=1024)
def round_rate(rate_hz: Fraction) -> Fraction:
    """Return the rate that a digitizer was set to, given the one that it was found to have."""
    # Some digitizers are set by their interval, such as 7.68 ms.
    by_interval = 1 / Fraction(f"{1 / float(rate_hz):.3g}")
    whole = Fraction(round(rate_hz)) if rate_hz >= 1 else Fraction(1, round(1 / rate_hz))
    if by_interval != rate_hz and abs(rate_hz / whole - 1) <= LARGEST_DRIFT:
        return whole
    if rate_hz.denominator <= 100 or rate_hz.numerator <= 100:
        return rate_hz
    return min(by_interval, Fraction(f"{float(rate_hz):.4g}"), key=lambda each: abs(each - rate_hz))


def _digits_if_rounded(exact: float, stated: float) -> int | None:
    """Return to how many significant digits `exact` was rounded or cut, if that gives `stated`."""
    for digits in range(3, 8):
        if math.isclose(float(f"{stated:.{digits}g}"), stated, rel_tol=_FLOAT32_ERROR):
            step = 10.0 ** (math.floor(math.log10(stated)) + 1 - digits)
            is_rounded = abs(stated - exact) <= 0.51 * step
            return digits if is_rounded and not math.isclose(stated, exact, rel_tol=1e-9) else None
    return None
