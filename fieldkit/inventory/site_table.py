"""Reading the table of sites that a user wrote."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from fieldkit.inventory.instruments import Instruments
from fieldkit.inventory.places import SitePlace
from station.errors import InputError
from station.formats.tables import Row, read_table
from station.times import parse_time_ns

_REQUIRED = "station", "latitude", "longitude"
_NUMBERS = "sensor_gain", "period_s", "damping", "preamp_gain", "uv_per_count"
_TEXTS = "sensor", "digitizer", "response", "sensor_serial", "digitizer_serial"
_OPTIONAL = (
    *_NUMBERS, *_TEXTS, "network", "location", "channels", "elevation_m", "depth_m", "azimuth_deg",
    "dip_deg", "sample_rate_hz", "start", "end", "description", "driver", "port", "baud", "streams",
)  # fmt: skip


@dataclass(frozen=True)
class SiteRow:
    """One row of the table: one sensor's channels at one site, during one epoch."""

    row: Row
    """The cells, by our own names for the columns."""
    place: SitePlace
    instruments: Instruments
    codes: list[str]
    """Whole channel codes, or only their last letters. There are none if the row gives none."""
    start_ns: int | None
    end_ns: int | None


def read_site_table(path: Path) -> list[SiteRow]:
    """Read a CSV file of sites, and name the columns that are not used."""
    rows = read_table(path, _REQUIRED, _OPTIONAL)
    if not rows:
        raise InputError(f"{path}: has no row under its headings")
    if any(optional_number(row, "gain") not in (None, 1) for row in rows):
        raise InputError(
            f"{path}: a column named gain may mean several things; name it preamp_gain, "
            "sensor_gain in V/(m/s), or uv_per_count"
        )
    return [_site_row(row, path.parent) for row in rows]


def optional_number(row: Row, column: str) -> float | None:
    """Return a cell's number, or None if the cell is empty."""
    return None if row.is_missing(column) else row.number(column)


def _site_row(row: Row, folder: Path) -> SiteRow:
    if not row.text("station"):
        raise row.error("station", "a code of up to 5 letters or digits")
    if not (row.text("response") or (row.text("sensor") and row.text("digitizer"))):
        column = "digitizer" if row.text("sensor") else "sensor"
        raise row.error(column, "a model from 'arraystation inventory models', or a response file")
    position = row.number("latitude"), row.number("longitude")
    elevation_m = row.number("elevation_m") if "elevation_m" in row.headings else None
    depth_m, rate_hz = optional_number(row, "depth_m"), optional_number(row, "sample_rate_hz")
    numbers = {column: optional_number(row, column) for column in _NUMBERS}
    texts = {column: None if row.is_missing(column) else row.text(column) for column in _TEXTS}
    try:
        place = SitePlace(*position, elevation_m, depth_m)
        instruments = replace(Instruments(rate_hz=rate_hz, folder=folder), **numbers | texts)  # type: ignore[arg-type]
    except InputError as error:
        raise InputError(f"{row.place}: {error}") from None
    return SiteRow(row, place, instruments, _codes(row), _time(row, "start"), _time(row, "end"))


def _codes(row: Row) -> list[str]:
    words = re.findall(r"[^\s,;/|+]+", row.text("channels").upper())
    if len(words) == 1:
        word = {"1": "Z", "1C": "Z", "VERTICAL": "Z", "3": "ZNE", "3C": "ZNE"}.get(
            words[0], words[0]
        )
        if re.fullmatch(r"[ZNE12]+", word) and len(set(word)) == len(word) and word[:2] != "EN":
            return list(word)
        if word == "ENZ":
            raise row.error("channels", "ZNE for three components, or ENZ ENN ENE as whole codes")
        if re.fullmatch(r"\w\w[?*]", word):
            return [word[:2] + component for component in "ZNE"]
        words = [word]
    is_valid = all(re.fullmatch(r"[ZNE12]|[A-Z]{2}[A-Z0-9]", each) for each in words)
    if not is_valid or len(set(words)) < len(words):
        raise row.error("channels", "components such as Z or ZNE, or codes such as BHZ BHN BHE")
    return words


def _time(row: Row, column: str) -> int | None:
    try:
        return None if row.is_missing(column) else parse_time_ns(row.text(column))
    except ValueError:
        raise row.error(column, "a date with the year first, such as 2026-03-01") from None
