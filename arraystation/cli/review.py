"""`arraystation review`: the review pages on plain files, or a bulletin loaded into an NDC's."""

import asyncio
import getpass
import re
import time
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Annotated

import typer

from arraystation.api.arguments import as_inventory, as_path
from arraystation.api.events import USUAL_REGION
from arraystation.api.results import Notes, taking_notes
from arraystation.cli.common.configs import become_owner, load_ndc
from arraystation.cli.common.detecting import ArraysOption
from arraystation.cli.common.event_output import CorrectionsOption, ModelOption
from arraystation.cli.common.options import Rename
from arraystation.cli.common.output import JsonFlag, note, on_one_line, print_json
from arraystation.cli.common.recorded_files import recorded_files
from ndc.accounts import checked_name
from ndc.review.loading import LoadOutcome, load_bulletin
from ndc.review.of_files import files_setup, note_reviews, store_automatic
from ndc.review.setup import RecordedFiles, ReviewSetup, ndc_setup
from ndc.serving.web.review.standalone import serve_review
from ndc.sources import Sources
from seismology.bulletins.reading import FORMATS, read_bulletin
from seismology.bulletins.reported import ReportedEvent
from seismology.earth.layers import find_model
from seismology.event_search import find_events
from seismology.location.stations import Stations, read_stations
from seismology.settings import EventSettings
from station.errors import InputError
from station.ranges import RangeSet
from station.runtime.local_page import address_printer, loopback_listener
from station.runtime.logs import some_names
from station.runtime.process import sole_owner


def command(
    paths: Annotated[
        list[Path],
        typer.Argument(help="Waveform files, folders of them or SDS roots; or an NDC's TOML file."),
    ],
    inventory: Annotated[
        Path | None, typer.Option(metavar="XML", help="The sensors of the waveform files.")
    ] = None,
    bulletin: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help=f"Review these events, in {FORMATS}, and form none."),
    ] = None,
    stations: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The bulletin's stations, if the inventory lacks some."),
    ] = None,
    folder: Annotated[
        Path, typer.Option("--dir", metavar="DIR", help="Where the reviews of files are kept.")
    ] = Path("review"),
    model: ModelOption = "ak135",
    arrays: ArraysOption = None,
    corrections: CorrectionsOption = None,
    rename: Rename = None,
    analyst: Annotated[
        str | None, typer.Option(metavar="NAME", help="Who is working. By default, this user.")
    ] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The port on loopback. By default, any free one.")
    ] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page in the desktop's browser.")] = True,
    as_json: JsonFlag = False,
) -> None:
    """Review the events in plain files in a browser, until Ctrl-C. No NDC is needed.

    Given an NDC's file and --bulletin, it puts that bulletin's events in the NDC's queue instead.
    """
    author = _author(analyst)
    with taking_notes(note) as notes:
        reported = None if bulletin is None else read_bulletin(as_path("bulletin", bulletin))
        places = None if stations is None else read_stations(as_inventory("stations", stations))
        source = on_one_line(bulletin.name) if bulletin else ""
        if paths[0].suffix.lower() == ".toml":
            if reported is None or len(paths) > 1 or inventory:
                raise InputError(
                    f"{paths[0]}: an NDC's events are reviewed on its own pages, under Review; "
                    "with its file, give --bulletin to load other events there, and no waveforms"
                )
            become_owner((settings := load_ndc(paths[0])).store)
            outcome = _load(ndc_setup(Sources(settings)), reported, places, source, author)
            if as_json:
                print_json(outcome)
            return
        if inventory is None or as_json:
            raise InputError("a review of files needs --inventory, and prints no --json")
        find_model(model)
        files = recorded_files(paths, inventory, rename, arrays, notes)
        events = EventSettings(model=model, corrections=corrections)
        with loopback_listener(port) as listener, _own_folder(folder):
            if reported is None:
                setup = _with_automatic_events(folder, files, events, notes)
            else:
                setup = files_setup(folder, files, events, [])
                _load(setup, reported, places, source, author)
            try:
                asyncio.run(serve_review(setup, author, listener, address_printer(browser)))
            finally:
                note_reviews(setup)
    note(f"Stopped. 'arraystation bulletin {folder} --kind reviewed' lists what was accepted.")


def _with_automatic_events(
    folder: Path, files: RecordedFiles, events: EventSettings, notes: Notes
) -> ReviewSetup:
    note("Detecting, and forming events...")
    search = find_events(
        files.recording, files.sensors, files.responses, events, USUAL_REGION, None, files.declared
    )
    notes.leave_out(search.left_out)
    setup = files_setup(folder, files, events, search.onsets)
    recorded = RangeSet((each.start_ns, each.end_ns) for each in files.recording.extents)
    store_automatic(setup, search, recorded)
    note(f"Detections: {len(search.onsets)}. Events: {len(search.events)}.")
    return setup


def _author(given: str | None) -> str:
    with suppress(OSError, KeyError):
        given = given or re.sub(r"[^a-z0-9._@-]", "-", getpass.getuser().lower()).strip("._@-")[:32]
    return checked_name((given or "analyst").lower())


def _own_folder(folder: Path) -> AbstractContextManager[None]:
    if (folder / "catalogue.sqlite").exists():
        raise InputError(
            f"{folder}: is an NDC's folder, and is left as it is; name another with --dir"
        )
    return sole_owner(folder)


def _load(
    setup: ReviewSetup,
    events: list[ReportedEvent],
    places: Stations | None,
    source: str,
    author: str,
) -> LoadOutcome:
    outcome = load_bulletin(setup, events, places, source, author, time.time_ns())
    note(f"Loaded {len(outcome.loaded)} of the {len(events)} events in {source} for review.")
    if outcome.already_loaded:
        note(f"Left as they were loaded before: {on_one_line(some_names(outcome.already_loaded))}")
    if outcome.unusable:
        names = on_one_line(some_names(outcome.unusable))
        note(f"Left out, for want of an epicentre or a pick at a known station: {names}")
    if outcome.rejected:
        note(f"Left out, as the bulletin rejects them: {on_one_line(some_names(outcome.rejected))}")
    if count := len(outcome.without_picks):
        note(f"No pick of {count} of them could be used. With --stations, load them again.")
    return outcome
