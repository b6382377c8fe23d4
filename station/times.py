"""Time is integer nanoseconds since 1970 (UTC, no leap seconds); rates are exact fractions."""

import re
from datetime import UTC, datetime, timedelta
from fractions import Fraction

MICROSECOND_NS = 1_000
MILLISECOND_NS = 1_000_000
SECOND_NS = 1_000_000_000
MINUTE_NS = 60 * SECOND_NS
HOUR_NS = 60 * MINUTE_NS
DAY_NS = 24 * HOUR_NS
GPS_ROLLOVER_NS = 1024 * 7 * DAY_NS
EARLIEST_NS, LATEST_NS = -25_567 * DAY_NS, 84_006 * DAY_NS
"""The years 1900 and 2200, between which every real time lies."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TIME = re.compile(
    r"""(?P<year>\d{4})
    (?: [-/.:,\ ]? (?P<of_year>\d{3}) (?!\d)
      | -?W (?P<week>\d\d) (?: -? (?P<weekday>\d) )?
      | (?: [-/.] | (?=\d{4}) ) (?P<month>\d\d?) (?: [-/.] | (?<=\d{6}) ) (?P<day>\d\d?) )
    (?: (?: [T_:,./-] | ,?\ + ) (?P<hour>\d\d|\d(?=[:.]))
      (?: [:.,]? (?P<minute>\d\d) (?: [:.,]? (?P<second>\d\d) (?: [.,] (?P<fraction>\d+) )? )? )?
      (?: \ * (?:UTC|GMT)? (?P<sign>[-+])
        (?P<zone_hours>[01]\d|2[0-3]) :? (?P<zone_minutes>[0-5]\d)? )?
    )? \ * (?:Z|UTC|GMT)?""",
    re.VERBOSE | re.ASCII,
)


def seconds_to_ns(seconds: float) -> int:
    """Convert seconds to the nearest whole number of nanoseconds."""
    return round(seconds * SECOND_NS)


def to_datetime(time_ns: int) -> datetime:
    """Convert a time to a UTC datetime, rounding down to the microsecond."""
    return _EPOCH + timedelta(microseconds=time_ns // MICROSECOND_NS)


def from_datetime(moment: datetime) -> int:
    """Convert a datetime that has a time zone to nanoseconds since 1970."""
    return (moment - _EPOCH) // timedelta(microseconds=1) * MICROSECOND_NS


def iso(time_ns: int) -> str:
    """Write a time in ISO 8601 to the microsecond, as ObsPy prints it."""
    return to_datetime(time_ns).isoformat(timespec="microseconds").replace("+00:00", "Z")


def parse_time_ns(text: str, with_seconds: bool = False, clamp: bool = False) -> int:
    """Read ISO 8601, or the like with the year first: with a space, slashes or the day of the year.

    It is UTC unless it names an offset. Raises ValueError, also for 01/02/2024, which is ambiguous.
    A time before 1900 or after 2200 is refused too, unless `clamp` moves it to that limit: the
    clients of data services write the year 1 or 2599 for "always".
    """
    found = _TIME.fullmatch(text.strip().upper())
    if found is None or (with_seconds and found["second"] is None):
        raise ValueError(text)
    year, month, day, hour, minute, second = (
        int(found[name] or 0) for name in ("year", "month", "day", "hour", "minute", "second")
    )
    if not (clamp or 1900 < year < 2200) or second > 60:
        raise ValueError(text)
    if found["of_year"]:
        moment = datetime.fromordinal(datetime(year, 1, 1).toordinal() + int(found["of_year"]) - 1)
        month, day = moment.month * (moment.year == year), moment.day
    elif found["week"]:
        moment = datetime.fromisocalendar(year, int(found["week"]), int(found["weekday"] or 1))
        year, month, day = moment.year, moment.month, moment.day
    offset_minutes = 60 * int(found["zone_hours"] or 0) + int(found["zone_minutes"] or 0)
    time_ns = from_datetime(datetime(year, month, day, hour, minute, tzinfo=UTC))
    time_ns += offset_minutes * MINUTE_NS * (1 if found["sign"] == "-" else -1)
    time_ns += second * SECOND_NS + int((found["fraction"] or "").ljust(9, "0")[:9])
    return min(max(time_ns, EARLIEST_NS), LATEST_NS)


def span_ns(sample_count: int, rate_hz: Fraction) -> int:
    """Return the time from a sample to the one `sample_count` later, to the nearest nanosecond."""
    twice = 2 * sample_count * SECOND_NS * rate_hz.denominator // rate_hz.numerator
    return (twice + 1) // 2


def nearest_sample(offset_ns: int, rate_hz: Fraction) -> int:
    """Return the index of the sample nearest to `offset_ns` after sample 0."""
    twice = 2 * offset_ns * rate_hz.numerator // (SECOND_NS * rate_hz.denominator)
    return (twice + 1) // 2


def exact_rate(rate_hz: float) -> Fraction:
    """Return the fraction that a rate stored as a float stands for."""
    return Fraction(rate_hz).limit_denominator(100_000)


def is_overtaken(end_ns: int, newest_ns: int, now_ns: int) -> bool:
    """Tell whether data that arrives now is only a late part of what has come up to `newest_ns`.

    It is not if that newest time is in the future, and so came from a clock that was wrong.
    """
    is_nearer = abs(now_ns - end_ns) < newest_ns - now_ns
    return end_ns < newest_ns < now_ns + HOUR_NS and not is_nearer
