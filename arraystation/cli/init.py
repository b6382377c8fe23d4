"""`arraystation init`: the first files of a station and its NDC."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from arraystation.cli.common.output import JsonFlag, note, print_json
from fieldkit import scaffold
from fieldkit.scaffold import Scaffold, by_site, gcf_streams, inventory_of, station_name
from station.channels import cd11_codes
from station.errors import InputError
from station.metadata.geometry import Sensor
from station.metadata.inventory import read_sensors
from station.metadata.presets import Preset
from station.runtime.settings import check_name


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="The folder to write to.")
    ] = Path(),
    inventory: Annotated[
        Path | None,
        typer.Option(metavar="XML", help="The station's channels, as StationXML."),
    ] = None,
    preset: Annotated[
        Preset | None,
        typer.Option(case_sensitive=False, help="A built-in array; by default SPITS."),
    ] = None,
    name: Annotated[
        str | None, typer.Option(help="The station's name. By default what its sites' codes share.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write commented configurations and keys for a station and its NDC. Nothing is overwritten."""
    if inventory and preset:
        raise InputError("--preset and --inventory each name the array; give one")
    preset = preset or Preset.SPITS
    sensors = preset.sensors() if inventory is None else _current(read_sensors(inventory))
    channels = [sensor.channel for sensor in sensors]
    try:
        name = check_name(name or (str(preset) if inventory is None else station_name(channels)))
    except ValueError as error:
        raise InputError(f"--name: {error}") from None
    digitizers = [
        {
            "name": site,
            "driver": "guralp-serial",
            "port": f"/dev/ttyUSB{number}",
            "baud": 19200,
            "streams": {key: str(each) for key, each in gcf_streams(number, members).items()},
        }
        for number, (site, members) in enumerate(by_site(channels).items())
    ]
    document = inventory_of(sensors) if inventory is None else inventory.read_bytes()
    Scaffold(name, sensors, digitizers).write(folder, document)
    station, ndc = folder / scaffold.CONCENTRATOR_FILE, folder / scaffold.NDC_FILE
    if as_json:
        paths = {"concentrator_config": station, "ndc_config": ndc, "trust": folder / "trust"}
        print_json({"station": name} | {key: str(path.absolute()) for key, path in paths.items()})
        return
    print(f"{name}: {len(digitizers)} sites, {len(sensors)} channels, a key for each site.\n")
    print("At the station, with keys/. First set its ports and streams, and the NDC's address:")
    print(f"  arraystation concentrator {shlex.quote(str(station))}")
    print(f"At the data centre, with trust/ and {scaffold.INVENTORY_FILE}:")
    print(f"  arraystation ndc {shlex.quote(str(ndc))}")
    print("Its web page and data services stay off until [services] in that file gives them ports.")


def _current(sensors: list[Sensor]) -> list[Sensor]:
    """Keep the channels of the latest time that the file describes, one to each CD-1.1 name."""
    latest_ns = max(sensor.start_ns or 0 for sensor in sensors)
    in_order = sorted(sensors, key=lambda sensor: sensor.start_ns or 0)
    active = {
        cd11_codes(s.channel): s for s in in_order if s.end_ns is None or s.end_ns >= latest_ns
    }
    if ended := sorted({s.channel for s in sensors} - {s.channel for s in active.values()}):
        note(f"Left out {len(ended)} channels that are no longer in use, such as {ended[0]}")
    return sorted((active.values() or in_order[-1:]), key=lambda sensor: sensor.channel)
