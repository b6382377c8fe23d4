"""The fixed columns of the tables of CSS 3.0 that we write."""

import time
from collections.abc import Mapping

from station.times import to_datetime

# Each column has its name, its width, its decimals if it is a real number, and its "not known".
_Column = tuple[str, int, int | None, str | float]

_STA: _Column = ("sta", 6, None, "-")
_CHAN: _Column = ("chan", 8, None, "-")
_ONDATE: _Column = ("ondate", 8, None, -1)
_OFFDATE: _Column = ("offdate", 8, None, -1)
_CHANID: _Column = ("chanid", 8, None, -1)
_LDDATE: _Column = ("lddate", 17, None, "-")
_AUTH: _Column = ("auth", 15, None, "-")


def _ids(*names: str) -> list[_Column]:
    return [(name, 8, None, -1) for name in names]


def _reals(width: int, decimals: int, unknown: float, *names: str) -> list[_Column]:
    return [(name, width, decimals, unknown) for name in names]


_TABLES: dict[str, list[_Column]] = {
    "wfdisc": [
        _STA, _CHAN, ("time", 17, 5, 0), ("wfid", 8, None, -1), _CHANID, ("jdate", 8, None, -1),
        ("endtime", 17, 5, 0), ("nsamp", 8, None, -1), ("samprate", 11, 7, -1),
        # The schema's six decimals would leave few digits of a modern channel's gain.
        ("calib", 16, 10, 1), ("calper", 16, 6, -1), ("instype", 6, None, "-"),
        ("segtype", 1, None, "-"), ("datatype", 2, None, "-"), ("clip", 1, None, "-"),
        ("dir", 64, None, "-"), ("dfile", 32, None, "-"), ("foff", 10, None, -1),
        ("commid", 8, None, -1), _LDDATE,
    ],
    "site": [
        _STA, _ONDATE, _OFFDATE, ("lat", 9, 4, -999), ("lon", 9, 4, -999), ("elev", 9, 4, -999),
        ("staname", 50, None, "-"), ("statype", 4, None, "-"), ("refsta", 6, None, "-"),
        ("dnorth", 9, 4, 0), ("deast", 9, 4, 0), _LDDATE,
    ],
    "sitechan": [
        _STA, _CHAN, _ONDATE, _CHANID, _OFFDATE, ("ctype", 4, None, "-"), ("edepth", 9, 4, -1),
        ("hang", 6, 1, -1), ("vang", 6, 1, -1), ("descrip", 50, None, "-"), _LDDATE,
    ],
    "affiliation": [("net", 8, None, "-"), _STA, _LDDATE],
    "event": [
        *_ids("evid"), ("evname", 15, None, "-"), *_ids("prefor"), _AUTH, *_ids("commid"), _LDDATE,
    ],
    "origin": [
        *_reals(9, 4, -999, "lat", "lon", "depth"), ("time", 17, 5, 0),
        *_ids("orid", "evid", "jdate"), ("nass", 4, None, -1), ("ndef", 4, None, -1),
        ("ndp", 4, None, -1), *_ids("grn", "srn"), ("etype", 7, None, "-"), ("depdp", 9, 4, -999),
        ("dtype", 1, None, "-"), ("mb", 7, 2, -999), *_ids("mbid"), ("ms", 7, 2, -999),
        *_ids("msid"), ("ml", 7, 2, -999), *_ids("mlid"), ("algorithm", 15, None, "-"), _AUTH,
        *_ids("commid"), _LDDATE,
    ],
    "origerr": [
        *_ids("orid"),
        *_reals(15, 4, -1, "sxx", "syy", "szz", "stt", "sxy", "sxz", "syz", "stx", "sty", "stz"),
        *_reals(9, 4, -1, "sdobs", "smajax", "sminax"), ("strike", 6, 2, -1), ("sdepth", 9, 4, -1),
        ("stime", 8, 2, -1), ("conf", 5, 3, 0), *_ids("commid"), _LDDATE,
    ],
    "arrival": [
        _STA, ("time", 17, 5, 0), *_ids("arid", "jdate", "stassid"), _CHANID, _CHAN,
        ("iphase", 8, None, "-"), ("stype", 1, None, "-"), ("deltim", 6, 3, -1),
        *_reals(7, 2, -1, "azimuth", "delaz", "slow", "delslo", "ema"), ("rect", 7, 3, -1),
        ("amp", 10, 1, -1), ("per", 7, 2, -1), ("logat", 7, 2, -999), ("clip", 1, None, "-"),
        ("fm", 2, None, "-"), ("snr", 10, 2, -1), ("qual", 1, None, "-"), _AUTH, *_ids("commid"),
        _LDDATE,
    ],
    "assoc": [
        *_ids("arid", "orid"), _STA, ("phase", 8, None, "-"), ("belief", 4, 1, -1),
        ("delta", 8, 3, -1), *_reals(7, 2, -999, "seaz", "esaz"), ("timeres", 8, 3, -999),
        ("timedef", 1, None, "-"), ("azres", 7, 1, -999), ("azdef", 1, None, "-"),
        ("slores", 7, 2, -999), ("slodef", 1, None, "-"), ("emares", 7, 1, -999),
        ("wgt", 6, 3, -1), ("vmodel", 15, None, "-"), *_ids("commid"), _LDDATE,
    ],
    "netmag": [
        *_ids("magid"), ("net", 8, None, "-"), *_ids("orid", "evid"), ("magtype", 6, None, "-"),
        *_ids("nsta"), ("magnitude", 7, 2, -999), ("uncertainty", 7, 2, -1), _AUTH,
        *_ids("commid"), _LDDATE,
    ],
    "stamag": [
        *_ids("magid"), _STA, *_ids("arid", "orid", "evid"), ("phase", 8, None, "-"),
        ("magtype", 6, None, "-"), ("magnitude", 7, 2, -999), ("uncertainty", 7, 2, -1), _AUTH,
        *_ids("commid"), _LDDATE,
    ],
    "remark": [*_ids("commid", "lineno"), ("remark", 80, None, "-"), _LDDATE],
}  # fmt: skip


def css_line(table: str, values: Mapping[str, str | float | None]) -> str:
    """Write one row of a table. A column without a value gets the schema's "not known"."""
    cells = []
    for name, width, decimals, unknown in _TABLES[table]:
        value = unknown if (given := values.get(name)) is None else given
        if decimals is None:
            cells.append(f"{value:{width}}"[:width])
        else:
            forms = (f"{value:{width}.{count}f}" for count in range(decimals, -1, -1))
            cells.append(next((f for f in forms if len(f) == width), f"{value:{width}.2e}"))
    return " ".join(cells) + "\n"


def load_date() -> str:
    """Return the present time as a row's `lddate`."""
    return f"{to_datetime(time.time_ns()):%y-%m-%d %H:%M:%S}"


def julian_date(time_ns: int) -> int:
    """Return a time's year and its day in that year as one number, such as 2021063."""
    return int(f"{to_datetime(time_ns):%Y%j}")
