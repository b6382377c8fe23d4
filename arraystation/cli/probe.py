"""`arraystation probe`: what is on a port, and how to configure it."""

import math
from collections.abc import Iterator
from typing import Annotated

import typer

from arraystation.cli.common import digitizers
from arraystation.cli.common.options import address_option
from arraystation.cli.common.output import JsonFlag, note, on_one_line, print_json
from arraystation.cli.common.unit_text import site_lines
from drivers.guralp.base import is_calibration_stream
from fieldkit.live.feed import SiteHealth, UnitState
from fieldkit.probing import Probed, probe_callers, probe_place
from station.channels import ChannelId
from station.errors import InputError
from station.formats.toml_text import digitizer_toml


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
        float | None,
        typer.Option(
            metavar="SECONDS",
            min=1,
            max=3600,
            help="How long to wait for data, and then to listen for slow streams and status. "
            "By default it answers as soon as it knows the main streams.",
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Find a digitizer's baud rate, protocol, streams and health. The output is TOML to paste."""
    if math.isnan(wait or 0):
        raise InputError("--wait: give a number of seconds")
    if listen:
        found = probe_callers(address_option(where), wait, note)
    else:
        found = probe_place(where, wait, note)
    logbook = digitizers.site_logbook()
    unit = digitizers.since_moved(_unit(found), digitizers.masses_moved_ns(logbook))
    logbook.health(unit)
    if as_json:
        streams = [
            {"stream": key, "id": name, "sampling_rate": found.rates_hz.get(key)}
            for key, name in found.table["streams"].items()
        ]
        configuration = digitizer_toml(found.table)
        sites = {site.site: site.readings for site in unit.sites}
        ages_s = {s.site: {key: round(age, 1) for key, age in s.ages_s.items()} for s in unit.sites}
        heard_s = found.heard_s and round(found.heard_s, 1)
        more = {"sites": sites, "ages_s": ages_s, "heard_s": heard_s}
        print_json(found.table | {"streams": streams, **more, "configuration": configuration})
    else:
        comments = (f"# {on_one_line(line)}" for line in _findings(found, unit))
        print(*comments, digitizer_toml(found.table), sep="\n")


def _is_coil(found: Probed, stream: str) -> bool:
    return found.table["driver"].startswith("guralp") and is_calibration_stream(stream)


def _unit(found: Probed) -> UnitState:
    streams = found.table["streams"]
    sites = (
        SiteHealth(site, dict(each), found.ages_s[site], found.identities.get(site, {}))
        for site, each in found.readings.items()
    )
    return UnitState(
        found.table["name"],
        found.table["driver"],
        tuple(ChannelId.parse(name) for key, name in streams.items() if not _is_coil(found, key)),
        tuple(sites),
        silent_s=0 if found.rates_hz else None,
        line_errors=found.line_errors,
        listened_s=found.listened_s,
    )


def _findings(found: Probed, unit: UnitState) -> Iterator[str]:
    for key in found.table["streams"]:
        if _is_coil(found, key):
            yield f"{key}: the calibration signal, which comes only during a calibration"
        else:
            yield f"{key}: {f'{hz:g} Hz' if (hz := found.rates_hz.get(key)) else 'no samples yet'}"
    if found.heard_s is not None:
        yield (
            f"A slow stream that sends less often than every {found.heard_s:.0f} s may be missing. "
            f"To look longer, give --wait {min(3600, max(300, round(2 * found.heard_s)))}."
        )
    yield from site_lines(unit)
    yield "The ids on the right are suggestions. They must match the StationXML."
