"""The plain names that people give to columns, and the units that those leave open."""

import math
import re
from collections.abc import Callable, Sequence

_OTHER_NAMES = {
    "station": "sta stn station_code station_name site site_code code name site_name",
    "network": "net network_code",
    "latitude": "lat latitude_deg lat_deg",
    "longitude": "lon long lng longitude_deg lon_deg",
    "elevation_m": "elevation elev altitude alt height",
    "start": "start_time starttime start_date startdate ondate from installed",
    "end": "end_time endtime end_date enddate offdate until to",
    "depth_m": "depth burial_depth sensor_depth",
    "location": "loc location_code",
    "channels": "channel cha chan components component comp",
    "azimuth_deg": "azimuth orientation",
    "dip_deg": "dip",
    "sample_rate_hz": "sample_rate samplerate sampling_rate sampling_rate_hz rate rate_hz sps",
    "sensor": "sensor_model sensor_type seismometer sensor_file",
    "digitizer": "digitiser digitizer_model digitiser_model datalogger data_logger logger recorder",
    "response": "response_file resp",
    "sensor_gain": "sensor_sensitivity generator_constant sensor_gain_v_m_s",
    "period_s": "period natural_period corner_period",
    "preamp_gain": "preamp preamplifier preamplifier_gain",
    "uv_per_count": "uv_count μv_count μv_per_count microvolts_per_count",
    "sensor_serial": "sensor_serial_number",
    "digitizer_serial": "digitiser_serial digitizer_serial_number datalogger_serial",
    "driver": "protocol",
    "port": "address listen line",
    "baud": "baud_rate",
    "streams": "stream stream_ids stream_id",
    "description": "notes note comment comments",
    "event": "event_id eventid evid",
    "phase": "iphase phase_hint phase_name",
    "time": "time_utc arrival_time pick_time onset_time origin_time datetime date_time",
    "time_error_s": "time_error time_uncertainty time_uncertainty_s deltim",
    "backazimuth_deg": "backazimuth back_azimuth back_azimuth_deg baz baz_deg azimuth azimuth_deg",
    "backazimuth_error_deg": "backazimuth_error back_azimuth_error back_azimuth_error_deg "
    "baz_error azimuth_error azimuth_error_deg delaz",
    "slowness": "slow",
    "slowness_error": "delslo",
    "takeoff_deg": "takeoff take_off takeoff_angle take_off_angle",
    "polarity": "first_motion",
    "beam": "name",
    "velocity_km_s": "velocity vel apparent_velocity",
    "low_hz": "fmin freqmin",
    "high_hz": "fmax freqmax",
    "top_km": "top depth",
    "vp_km_s": "vp",
    "vs_km_s": "vs",
}

_Fits = Callable[[Sequence[float]], bool]
_SPEEDS: dict[str, tuple[float, _Fits]] = {
    "km_s": (1.0, lambda sizes: min(sizes) < 100 or min(sizes) > 90_000),
    "m_s": (1e-3, lambda sizes: 100 <= min(sizes) <= 90_000),
}
# For each unit, the factor to the column's own, and a test of whether values could be in it.
_UNITS: dict[str, dict[str, tuple[float, _Fits]]] = {
    "elevation_m": {
        "m": (1.0, lambda sizes: True),
        "km": (1e3, lambda sizes: any(0 < size <= 9 for size in sizes) and _below_11(sizes)),
        "ft": (0.3048, lambda sizes: False),
    },
    "top_km": {
        "km": (1.0, lambda sizes: max(sizes) <= 1000),
        "m": (1e-3, lambda sizes: max(sizes) > 1000),
    },
    "velocity_km_s": _SPEEDS,
    "vp_km_s": _SPEEDS,
    "vs_km_s": _SPEEDS,
}


def column_name(cell: str) -> str:
    """Return a heading in lower case, with an underscore for any spaces and marks."""
    return re.sub(r"[\W_]+", "_", cell.lower()).strip("_")


def find_columns(wanted: Sequence[str], headings: Sequence[str]) -> dict[str, str]:
    """Return the heading of each wanted column that is there, under its own name or another."""
    found = {column: column for column in wanted if column in headings}
    for column in (each for each in wanted if each not in found):
        plain = _OTHER_NAMES.get(column, "").split()
        names = [f"{name}_{unit}" for unit in _UNITS.get(column, {}) for name in plain] + plain
        if heading := next((n for n in names if n in headings and n not in found.values()), None):
            found[column] = heading
    return found


def possible_units(column: str, heading: str, values: Sequence[float]) -> dict[str, float]:
    """Return the units that a column may be in, each with its factor to the column's own."""
    units = _UNITS.get(column, {})
    sizes = [abs(value) for value in values if math.isfinite(value)]
    named = {unit: factor for unit, (factor, _) in units.items() if heading.endswith(f"_{unit}")}
    return named or {
        unit: factor for unit, (factor, fits) in units.items() if sizes and fits(sizes)
    }


def _below_11(sizes: Sequence[float]) -> bool:
    """Tell whether all sizes would do in km, apart from rows of nines for "unknown"."""
    return all(size <= 11 or int(size) in (999, 9_999, 99_999) for size in sizes)
