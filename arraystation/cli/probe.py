"""`arraystation probe`: what is on a port, and how to configure it."""

from collections.abc import Iterator, Mapping
from typing import Annotated

import typer

from arraystation.cli.common.options import address_option
from arraystation.cli.common.output import JsonFlag, note, print_json
from fieldkit.probing import Probed, probe_callers, probe_place
from station.formats.toml_text import digitizer_toml
from station.health import MASSES, HealthReading

_OFF_CENTRE_PERCENT = 50


def command(
    where: Annotated[
        str,
        typer.Argument(
            metavar="PORT|HOST", help="/dev/ttyUSB0, COM3, socket://HOST:PORT, HOST or HOST:PORT."
        ),
    ],
    listen: Annotated[
        bool,
        typer.Option(
            "--listen", help="Wait at HOST:PORT for a unit that calls or sends datagrams."
        ),
    ] = False,
    wait: Annotated[
        float,
        typer.Option(
            metavar="SECONDS", min=1, max=3600, help="How long to wait for data, then status."
        ),
    ] = 15,
    as_json: JsonFlag = False,
) -> None:
    """Find a digitizer's baud rate, protocol, streams and health. The output is TOML to paste."""
    if listen:
        found = probe_callers(address_option(where), wait, note)
    else:
        found = probe_place(where, wait, note)
    if as_json:
        streams = [
            {"stream": key, "id": name, "sampling_rate": found.rates_hz.get(key)}
            for key, name in found.table["streams"].items()
        ]
        configuration = digitizer_toml(found.table)
        print_json(
            found.table
            | {"streams": streams, "sites": found.readings, "configuration": configuration}
        )
    else:
        print(*(f"# {line}" for line in _findings(found)), digitizer_toml(found.table), sep="\n")


def _findings(found: Probed) -> Iterator[str]:
    for key in found.table["streams"]:
        rate_hz = found.rates_hz.get(key)
        yield f"{key}: {'no samples yet' if rate_hz is None else f'{rate_hz:g} Hz'}"
    for site, readings in found.readings.items():
        yield from (f"{site}: {line}" for line in _health(readings))
    yield "The ids on the right are suggestions. They must match the StationXML."


def _health(readings: Mapping[HealthReading, float]) -> Iterator[str]:
    if HealthReading.GPS_LOCK not in readings:
        yield "GPS undetermined: no status came; a longer --wait may catch one"
    elif readings[HealthReading.GPS_LOCK]:
        offset = readings.get(HealthReading.CLOCK_OFFSET_US)
        yield "GPS locked" + ("" if offset is None else f", clock {offset:+.0f} us off")
    else:
        yield "GPS NOT LOCKED: check the antenna, its cable and its view of the sky"
    if HealthReading.SUPPLY_V in readings:
        yield f"supply {readings[HealthReading.SUPPLY_V]:.1f} V"
    if HealthReading.TEMPERATURE_C in readings:
        yield f"temperature {readings[HealthReading.TEMPERATURE_C]:.1f} C"
    if masses := [readings[each] for each in MASSES if each in readings]:
        places = ", ".join(
            f"{name} {place:+.0f} %" for name, place in zip("ZNE", masses, strict=False)
        )
        is_off = max(map(abs, masses)) > _OFF_CENTRE_PERCENT
        yield f"masses {places}" + ": OFF CENTRE; unlock or centre them" * is_off
