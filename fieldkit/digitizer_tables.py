"""The `[[digitizer]]` tables of a new station, from what its table of sites says of the lines."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from drivers.settings import DRIVER_KEYS, DigitizerSettings, DriverName
from fieldkit.scaffold import by_site, gcf_streams
from station.channels import ChannelId
from station.errors import InputError
from station.formats.tables import Row
from station.runtime.conversation import Socket

_NO_ROW = Row("", {})
_USUAL_PORTS = {
    "guralp-scream": 1567,
    "nanometrics-naqs": 28000,
    "nanometrics-udp": 32000,
    "seedlink": 18000,
    "cd11": 8042,
}


def digitizer_tables(
    channels: Sequence[ChannelId],
    rows: Mapping[ChannelId, Row],
    loopback: Callable[[], Socket] | None = None,
) -> list[dict[str, Any]]:
    """Make a table for each line. A site that names none gets a serial port of its own.

    `rows` has each row's channels in the order of its streams. With `loopback`, every site gets a
    line of its own at an address from there, for a simulated digitizer.
    """
    tables: dict[tuple[str, str], dict[str, Any]] = {}
    for number, (site, members) in enumerate(by_site(channels).items()):
        for channel in members:
            row = rows.get(channel, _NO_ROW)
            driver = _driver(row)
            line = site if loopback else row.text("port") or site
            if (driver, line) not in tables:
                namesakes = sum(each["name"].partition("-")[0] == site for each in tables.values())
                name = f"{site}-{namesakes + 1}" if namesakes else site
                keys = _line(driver, row, len(tables), loopback)
                tables[driver, line] = {"name": name, "driver": driver, **keys, "streams": {}}
            table = tables[driver, line]
            stream = _given_stream(channel, rows) or _usual_stream(driver, number, channel, members)
            if stream in table["streams"]:
                raise InputError(f"{row.place}: the stream {stream} is given twice on one line")
            table["streams"][stream] = str(channel)
            _validate(table, row)
    return list(tables.values())


def _driver(row: Row) -> DriverName:
    name = re.sub(r"[\s_]+", "-", row.text("driver").lower())
    if not name:
        return "nanometrics-serial" if _is_nanometrics(row) else "guralp-serial"
    if name not in DRIVER_KEYS:
        raise row.error("driver", f"one of {', '.join(DRIVER_KEYS)}")
    return name


def _is_nanometrics(row: Row) -> bool:
    return bool(re.search(r"HRD|EUROPA|NANOMETRICS", row.text("digitizer").upper()))


def _line(
    driver: DriverName, row: Row, number: int, loopback: Callable[[], Socket] | None
) -> dict[str, Any]:
    key = DRIVER_KEYS[driver].line.partition(" ")[0]
    line = str(loopback()) if loopback else row.text("port")
    if key == "port":
        is_address = re.fullmatch(r"[\w.-]+:\d+", line)
        port = f"socket://{line}" if is_address else line or f"/dev/ttyUSB{number}"
        return {key: port, "baud": round(row.number("baud")) if row.text("baud") else 19200}
    if not line:
        raise row.error("port", f"an address such as 192.0.2.5:{_USUAL_PORTS[driver]}")
    keys = {key: line if ":" in line else f"{line}:{_USUAL_PORTS[driver]}"}
    return keys | ({"dap": str(loopback())} if loopback and driver == "nanometrics-naqs" else {})


def _given_stream(channel: ChannelId, rows: Mapping[ChannelId, Row]) -> str | None:
    row = rows.get(channel, _NO_ROW)
    if not (streams := re.findall(r"[^\s,;|]+", row.text("streams"))):
        return None
    members = [each for each, its_row in rows.items() if its_row is row]
    if len(streams) != len(members):
        raise row.error("streams", f"one id for each of {', '.join(c.channel for c in members)}")
    return str(streams[members.index(channel)])


def _usual_stream(
    driver: DriverName, number: int, channel: ChannelId, members: Sequence[ChannelId]
) -> str:
    if driver.startswith("guralp"):
        return next(key for key, each in gcf_streams(number, members).items() if each == channel)
    if driver == "nanometrics-naqs":
        return f"{channel.site}{channel.location}.{channel.channel}"
    return str(members.index(channel) if driver.startswith("nanometrics") else channel)


def _validate(table: dict[str, Any], row: Row) -> None:
    try:
        DigitizerSettings.model_validate(table)
    except ValidationError as error:
        detail = error.errors()[0]
        cause = ": ".join(
            [*map(str, detail["loc"][:1]), detail["msg"].removeprefix("Value error, ")]
        )
        raise InputError(f"{row.place or table['name']}: {cause}") from None
