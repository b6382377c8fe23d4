"""`arraystation demo`: the whole path on one machine."""

import shlex
import tempfile
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import Progress

from arraystation.api.arguments import as_renames
from arraystation.cli.common.options import Rename
from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, note, print_json, print_table
from arraystation.cli.sim import LinkName
from fieldkit.scaffold import NDC_FILE
from seismology.event_text import EVENT_HEADINGS, event_cells
from sim.demo import arrays, runs
from sim.demo.live import run_live
from sim.demo.network import run_network
from sim.demo.testbed import Testbed
from sim.digitizers.kinds import DigitizerKind
from sim.links import PRESETS
from station.errors import InputError
from station.metadata.presets import Preset
from station.samples import SampleBlock
from station.times import iso

_COLUMNS = ["time", "phase", "snr", "backazimuth_deg", "slowness_s_km"]
_INTERRUPTED = 130


def command(
    folder: Annotated[
        Path | None,
        typer.Option(
            "--dir",
            metavar="DIR",
            help="Where to keep everything. By default a new temporary folder.",
        ),
    ] = None,
    replay: Annotated[
        list[Path] | None,
        typer.Option(metavar="WAVEFORMS", help="A recording to send through, as fast as it goes."),
    ] = None,
    inventory: Annotated[
        Path | None, typer.Option(metavar="XML", help="The recording's sensors, as StationXML.")
    ] = None,
    rename: Rename = None,
    digitizer: Annotated[
        DigitizerKind, typer.Option(help="The sites' kind of digitizer.")
    ] = DigitizerKind.GURALP_SERIAL,
    preset: Annotated[
        Preset | None, typer.Option(case_sensitive=False, help="The array; by default SPITS.")
    ] = None,
    link: Annotated[LinkName | None, typer.Option(help="Send through an emulated link.")] = None,
    outage: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="Cut the link once, for this long.")
    ] = 0,
    network: Annotated[
        bool, typer.Option("--network", help="Run four arrays and their alerts in virtual time.")
    ] = False,
    live: Annotated[
        bool, typer.Option("--live", help="With --network, run in real time and serve the pages.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Run a simulated station and its NDC, live or on a recording.

    Without --replay or --json it is the SPITS array in real time, until Ctrl-C. In real time,
    keys unplug a site, cut the link and take away GPS.
    """
    if rename and not replay:
        raise InputError("--rename changes the ids of a recording; give --replay too")
    if live and (replay or as_json):
        raise InputError("--live runs until it is stopped, so leave out --replay and --json")
    if network:
        if replay or inventory or preset or digitizer is not DigitizerKind.GURALP_SERIAL:
            raise InputError("--network has its own arrays; add only --live, --dir or --outage")
        if live:
            _run_live(Testbed(_chosen(folder), *arrays.of_network()), link, outage)
        elif link:
            raise InputError("in virtual time, --network has its own links; add --live for --link")
        else:
            _run_network(_chosen(folder), outage, as_json)
        return
    if bool(replay) != (inventory is not None):
        raise InputError("--replay and --inventory go together: a recording, and its StationXML")
    if replay and preset:
        raise InputError("--preset and --replay each name the array; give one")
    blocks, notes = None, []
    if replay and inventory:
        array, recording = arrays.recorded(digitizer, replay, inventory, as_renames(rename))
        blocks, notes = recording.blocks, recording.notes
    else:
        array = arrays.built_in(digitizer, preset or Preset.SPITS)
    for line in notes:
        note(line)
    testbed = Testbed(_chosen(folder), array)
    if blocks is None and not as_json:
        _run_live(testbed, link, outage)
        return
    plan = runs.LinkPlan(PRESETS[link or "lan"] if link or outage else None, outage)
    result = _replay(testbed, blocks or runs.synthetic_recording(testbed), plan) | {"notes": notes}
    if as_json:
        print_json(result)
    else:
        _print(result)
    if result["samples_archived"] != result["samples_sent"]:
        raise typer.Exit(FAULT_FOUND)


def _chosen(folder: Path | None) -> Path:
    return (folder or Path(tempfile.mkdtemp(prefix="arraystation-demo-"))).absolute()


def _run_live(testbed: Testbed, link: LinkName | None, outage_s: float) -> None:
    run_live(testbed, runs.LinkPlan(PRESETS[link or "lan"], outage_s))
    note(f"Stopped. The archive, frames and logs are in {testbed.folder}")


def _run_network(folder: Path, outage_s: float, as_json: bool) -> None:
    events, alerts = run_network(folder, outage_s, note)
    config = folder / NDC_FILE
    if as_json:
        sent = [
            {"id": m.id, "revision": m.revision, "posted": iso(m.posted_ns)} | m.body
            for m in alerts
        ]
        print_json(
            {"ndc_config": str(config), "events": [e.as_json() for e in events], "alerts": sent}
        )
        return
    print()
    print_table(EVENT_HEADINGS, map(event_cells, events))
    print(f"\nFor the bulletin: arraystation bulletin {shlex.quote(str(config))} --format ims")


def _replay(testbed: Testbed, blocks: list[SampleBlock], plan: runs.LinkPlan) -> dict[str, Any]:
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(f"Replaying {len(testbed.array.sensors)} channels", total=1)
        result = runs.replay(testbed, blocks, plan, lambda done: bar.update(task, completed=done))
    if result is None:
        note(f"Interrupted. What had arrived is in {testbed.folder}")
        raise typer.Exit(_INTERRUPTED)
    return result


def _print(result: dict[str, Any]) -> None:
    if rows := result["detections"]:
        print_table(_COLUMNS, [["-" if r[c] is None else r[c] for c in _COLUMNS] for r in rows])
        print()
    subframes = result["subframes"]
    print(f"Samples:    {result['samples_sent']:,} sent, {result['samples_archived']:,} archived")
    print(f"Subframes:  {subframes['verified']:,} of {sum(subframes.values()):,} verified")
    print(f"Detections: {len(rows)}")
    for event in result["events"]:
        sizes = "".join(
            f", {m['type']} {'>' * m['lower_bound']}{m['value']:.1f}" for m in event["magnitudes"]
        )
        place = f"{event['latitude']:.2f}, {event['longitude']:.2f}"
        within = f"within {event['ellipse']['semi_major_km']:.0f} km"
        print(f"Event:      {event['time'][:21]}Z at {place} {within}{sizes}")
    print(f"Archive:    {result['archive']}")
