from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from station.times import EARLIEST_NS, LATEST_NS, from_datetime, parse_time_ns


@pytest.mark.parametrize(
    "text",
    [
        "2024-01-31",
        "20240131T120000",
        "2024-01-31 12:00:00,5",
        "2024-01-31T12",
        "2024-01-31T12:00:00.123456Z",
        "2024-01-31T12:00-23:30",
        "2024-01-31T12:00:00+0100",
        "2020-W53-7T01:02",
        "2025W01",
    ],
)
def test_iso_8601_is_read_as_python_reads_it(text):
    moment = datetime.fromisoformat(text)
    assert parse_time_ns(text) == from_datetime(moment.replace(tzinfo=moment.tzinfo or UTC))


def test_only_a_client_may_name_a_time_beyond_the_limits():
    for text, limit_ns in [("0001-01-01T00:00+01:00", EARLIEST_NS), ("9999-365", LATEST_NS)]:
        assert parse_time_ns(text, clamp=True) == limit_ns
        with pytest.raises(ValueError, match=text[:4]):
            parse_time_ns(text)


@given(
    st.from_regex(r"(0000|0001|2023|9999)-(\d{3}|W\d\d-\d|\d\d-\d\d)", fullmatch=True),
    st.booleans(),
)
def test_any_date_is_a_time_within_the_limits_or_a_value_error(text, clamp):
    try:
        time_ns = parse_time_ns(text, clamp=clamp)
    except ValueError:
        return
    assert EARLIEST_NS <= time_ns <= LATEST_NS


@pytest.mark.parametrize("text", ["9999-999", "0001-000", "2023-366"])
def test_a_day_that_the_year_lacks_is_bad_usage(cli, tmp_path, text):
    (tmp_path / "ndc.toml").write_text('[[station]]\nname = "A"\nnetwork = "XX"')
    complaint = cli("bulletin", tmp_path / "ndc.toml", "--start", text, status=2).stderr
    assert f"--start: '{text}' is not a time" in complaint
