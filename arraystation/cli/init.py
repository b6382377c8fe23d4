"""`arraystation init`: the first files of a station and its NDC."""

import shlex
import time
from pathlib import Path
from typing import Annotated

import typer

from arraystation.cli.common.options import address_option
from arraystation.cli.common.output import JsonFlag, note, print_json
from fieldkit import scaffold
from fieldkit.digitizer_tables import digitizer_tables
from fieldkit.inventory.building import TableChannel, make_stationxml
from fieldkit.scaffold import Scaffold, station_name
from sim.bench import free_address
from station.channels import cd11_codes
from station.errors import InputError
from station.metadata.geometry import Sensor
from station.metadata.inventory import read_sensors
from station.metadata.presets import Preset
from station.metadata.stationxml import parse_xml
from station.metadata.writing import stationxml_of
from station.runtime.logs import input_warnings
from station.runtime.settings import check_name


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="The folder to write to.")
    ] = Path(),
    inventory: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The station: a CSV of sites, StationXML or dataless SEED."
        ),
    ] = None,
    preset: Annotated[
        Preset | None,
        typer.Option(case_sensitive=False, help="A built-in array to try out; by default SPITS."),
    ] = None,
    name: Annotated[
        str | None, typer.Option(help="The station's name. By default what its sites' codes share.")
    ] = None,
    ndc: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where the NDC listens for the station.")
    ] = "127.0.0.1:8041",
    web: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where the NDC serves its web page.")
    ] = None,
    simulated: Annotated[
        bool, typer.Option("--simulated", help="Put every line on loopback, for 'sim station'.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Write commented configurations and keys for a station and its NDC. Nothing is overwritten."""
    if inventory and preset:
        raise InputError("--preset and --inventory each name the array; give one")
    if folder.is_file():
        raise InputError(f"{folder}: is a file; give a folder, and the sites with --inventory")
    input_warnings.set(note)
    listen, page = address_option(ndc), address_option(web) if web else None
    table: list[TableChannel] = []
    if inventory is None:
        example = preset or Preset.SPITS
        sensors, name = example.sensors(), name or str(example)
        document = stationxml_of(sensors)
        if preset is None:
            note("This is the SPITS array, as an example. For your own, give --inventory sites.csv")
    else:
        document, table = make_stationxml(inventory)
        sensors = _current(read_sensors(parse_xml(document, inventory)))
    channels = [sensor.channel for sensor in sensors]
    try:
        name = check_name(name or station_name(channels))
    except ValueError as error:
        raise InputError(f"--name: {error}") from None
    current = {(sensor.channel, sensor.start_ns) for sensor in sensors}
    rows = {c.name: c.row.row for c in table if (c.name, c.listed.start_date.ns) in current}
    digitizers = digitizer_tables(channels, rows, free_address if simulated else None)
    Scaffold(name, sensors, digitizers, listen, web=page).write(folder, document)
    if as_json:
        paths = {
            "concentrator_config": scaffold.CONCENTRATOR_FILE,
            "ndc_config": scaffold.NDC_FILE,
            "trust": "trust",
            "inventory": scaffold.INVENTORY_FILE,
        }
        lists = {"station_files": scaffold.STATION_FILES, "ndc_files": scaffold.NDC_FILES}
        print_json(
            {"station": name}
            | {key: str(folder.absolute() / each) for key, each in paths.items()}
            | {key: [str(folder.absolute() / n) for n in names] for key, names in lists.items()}
        )
        return
    site_count = len({each.site for each in channels})
    print(f"{name}: {site_count} sites, {len(sensors)} channels, a key for each site.\n")
    _print_next_steps(folder, simulated, page is not None)


def _print_next_steps(folder: Path, is_simulated: bool, has_page: bool) -> None:
    def paths(*names: str) -> str:
        return shlex.join(str(folder / name) for name in names)

    if is_simulated:
        print("Run each of these in a terminal of its own:")
        print(f"  arraystation sim station {paths(scaffold.CONCENTRATOR_FILE)}")
    else:
        print(f"For the station's host: {paths(*scaffold.STATION_FILES)}")
        print(f"For the NDC's host:     {paths(*scaffold.NDC_FILES)}")
        print(f"{paths('keys')} is the station's secret, and never goes to the NDC.\n")
        print("Check the ports, the streams and the NDC's address in the station's file. Then run:")
    print(f"  arraystation concentrator {paths(scaffold.CONCENTRATOR_FILE)}")
    print(f"  arraystation ndc {paths(scaffold.NDC_FILE)}")
    if not has_page:
        print("The NDC's web page and data services stay off until [services] gives them ports.")


def _current(sensors: list[Sensor]) -> list[Sensor]:
    """Keep the channels of the latest time that the file describes, one to each CD-1.1 name."""
    starts_ns = [sensor.start_ns or 0 for sensor in sensors]
    latest_ns = max(min(starts_ns), min(max(starts_ns), time.time_ns()))
    in_order = sorted(sensors, key=lambda sensor: sensor.start_ns or 0)
    active = {
        cd11_codes(s.channel): s for s in in_order if s.end_ns is None or s.end_ns > latest_ns
    }
    if any(s.end_ns is None for s in sensors):
        active = {k: s for k, s in active.items() if s.end_ns is None or s.end_ns > time.time_ns()}
    if ended := sorted({s.channel for s in sensors} - {s.channel for s in active.values()}):
        note(f"Left out {len(ended)} channels that are no longer in use, such as {ended[0]}")
    return sorted((active.values() or in_order[-1:]), key=lambda sensor: sensor.channel)
