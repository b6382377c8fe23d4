"""Time is integer nanoseconds since 1970 (UTC, no leap seconds); rates are exact fractions."""

from datetime import UTC, datetime, timedelta
from fractions import Fraction

MICROSECOND_NS = 1_000
MILLISECOND_NS = 1_000_000
SECOND_NS = 1_000_000_000
MINUTE_NS = 60 * SECOND_NS
HOUR_NS = 60 * MINUTE_NS
DAY_NS = 24 * HOUR_NS
GPS_ROLLOVER_NS = 1024 * 7 * DAY_NS

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def seconds_to_ns(seconds: float) -> int:
    return round(seconds * SECOND_NS)


def to_datetime(time_ns: int) -> datetime:
    return _EPOCH + timedelta(microseconds=time_ns // MICROSECOND_NS)


def from_datetime(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(microseconds=1) * MICROSECOND_NS


def iso(time_ns: int) -> str:
    """ISO 8601 to the microsecond, as ObsPy prints it."""
    return to_datetime(time_ns).isoformat(timespec="microseconds").replace("+00:00", "Z")


def parse_time_ns(text: str) -> int:
    """ISO 8601, in UTC unless it names an offset. Raises ValueError."""
    moment = datetime.fromisoformat(text.upper().removesuffix("UTC").strip())
    if not 1900 < moment.year < 2200:
        raise ValueError(text)
    return from_datetime(moment if moment.tzinfo else moment.replace(tzinfo=UTC))


def span_ns(sample_count: int, rate_hz: Fraction) -> int:
    """The time from a sample to the one `sample_count` later, to the nearest nanosecond."""
    twice = 2 * sample_count * SECOND_NS * rate_hz.denominator // rate_hz.numerator
    return (twice + 1) // 2


def nearest_sample(offset_ns: int, rate_hz: Fraction) -> int:
    """The index of the sample nearest to `offset_ns` after sample 0."""
    twice = 2 * offset_ns * rate_hz.numerator // (SECOND_NS * rate_hz.denominator)
    return (twice + 1) // 2


def exact_rate(rate_hz: float) -> Fraction:
    """The fraction that a rate stored as a float stands for."""
    return Fraction(rate_hz).limit_denominator(100_000)
