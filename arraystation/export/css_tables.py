"""The fixed columns of four tables of CSS 3.0."""

from station.times import to_datetime

# Each column has its name, its width, its decimals if it is a real number, and its "not known".
_Column = tuple[str, int, int | None, str | float]

_STA: _Column = ("sta", 6, None, "-")
_CHAN: _Column = ("chan", 8, None, "-")
_ONDATE: _Column = ("ondate", 8, None, -1)
_OFFDATE: _Column = ("offdate", 8, None, -1)
_CHANID: _Column = ("chanid", 8, None, -1)
_LDDATE: _Column = ("lddate", 17, None, "-")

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
}  # fmt: skip


def css_line(table: str, values: dict[str, str | float]) -> str:
    """Write one row of a table. A column without a value gets the schema's "not known"."""
    cells = []
    for name, width, decimals, unknown in _TABLES[table]:
        value = values.get(name, unknown)
        if decimals is None:
            cells.append(f"{value:{width}}"[:width])
        else:
            forms = (f"{value:{width}.{count}f}" for count in range(decimals, -1, -1))
            cells.append(next((f for f in forms if len(f) == width), f"{value:{width}.2e}"))
    return " ".join(cells) + "\n"


def julian_date(time_ns: int) -> int:
    """Return a time's year and its day in that year as one number, such as 2021063."""
    return int(f"{to_datetime(time_ns):%Y%j}")
