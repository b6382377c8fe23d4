"""`arraystation reprocess`: either detector over an archive, on many cores or machines."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from arraystation.api.arguments import as_renames
from arraystation.api.correlation import plan_search
from arraystation.api.detection import open_recording, plan_beams
from arraystation.api.results import Notes
from arraystation.cli.common import detecting
from arraystation.cli.common.options import Rename, time_option
from arraystation.cli.common.output import JsonFlag, note, print_json
from seismology import reprocessing
from seismology.correlation.peaks import THRESHOLD
from seismology.correlation.search import Search
from seismology.correlation.templates import read_template_folder
from seismology.detection.plan import DetectionPlan
from seismology.reprocessing import Piece, ReprocessingJob, Runner, fingerprint
from station.errors import InputError
from station.formats.tables import csv_text
from station.metadata.inventory import read_sensors
from station.runtime.disk import Disk
from station.runtime.logs import unheard
from station.runtime.process import sole_owner
from station.times import MINUTE_NS


def command(
    archive: Annotated[Path, typer.Argument(help="An SDS root, or any folder of waveforms.")],
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="DIR", help="The results' folder. Give it again to resume."
        ),
    ],
    inventory: Annotated[Path | None, typer.Option(metavar="XML", help="The sensors.")] = None,
    recipe: detecting.RecipeOption = None,
    false_alarms_per_day: detecting.FalseAlarms = None,
    templates: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Correlate with these, instead of forming beams."),
    ] = None,
    threshold: detecting.Threshold = THRESHOLD,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="Begin here, not at the archive's start.")
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="TIME", help="Stop here, not at the archive's end.")
    ] = None,
    piece_minutes: Annotated[
        int, typer.Option(min=1, max=44_640, metavar="N", help="The length of each piece.")
    ] = 360,
    jobs: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="How many processes; by default one a core."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, as in tcp://HOST:8786.")
    ] = None,
    arrays: detecting.ArraysOption = None,
    rename: Rename = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the beam detector, or with --templates the correlation detector, over an archive."""
    start_ns, end_ns = time_option("--start", start), time_option("--end", end)
    wanted_ns = -(2**63) if start_ns is None else start_ns, 2**63 if end_ns is None else end_ns
    if archive.suffix == ".toml":
        raise InputError(
            f"{archive}: to bring an NDC's catalogue up to date, write 'arraystation ndc reprocess'"
        )
    if templates is None and inventory is None:
        raise InputError("give --inventory to form beams, or --templates to correlate")
    if templates and (recipe or false_alarms_per_day or arrays):
        raise InputError(
            "--recipe, --array and --false-alarms-per-day are for beams, not for --templates"
        )
    renames = as_renames(rename)
    known = read_template_folder(templates, renames) if templates else []
    recording = open_recording([archive.absolute()], renames)
    with unheard():  # The plan tells of those doubts that bear on this data.
        sensors = read_sensors(inventory) if inventory else []
    detector: DetectionPlan | Search
    settings: dict[str, object] = {"inventory": fingerprint(sensors), "piece length": piece_minutes}
    settings["set of renames"] = renames.rules or None
    if templates is None:
        assert inventory is not None
        detector = plan_beams(
            recording, inventory, recipe, false_alarms_per_day, Notes(note), arrays
        )
        settings |= {
            "detector": "beams",
            "recipe": fingerprint(detector.recipe),
            "false-alarm rate": false_alarms_per_day,
            "set of arrays": arrays or None,
        }
    else:
        detector = plan_search(recording, known, inventory, threshold, Notes(note))
        contents = [
            (t.name, t.band, t.magnitude, [(w.channel, w.delay, len(w.samples)) for w in t.windows])
            for t in known
        ]
        settings |= {
            "detector": "correlation",
            "set of templates": fingerprint(contents),
            "threshold": threshold,
        }
    pieces = reprocessing.cut_into_pieces(detector, recording, wanted_ns, piece_minutes * MINUTE_NS)
    if not pieces:
        raise InputError(
            f"{archive}: has no data from {start or 'its start'} to {end or 'its end'}"
        )
    runner = reprocessing.on_local_cores(jobs or os.cpu_count() or 1)
    job = ReprocessingJob(output, settings)
    with sole_owner(output):
        to_do = [piece for piece in pieces if job.rows(piece) is None]
        if to_do:
            _run(
                job, to_do, len(pieces), reprocessing.on_cluster(scheduler) if scheduler else runner
            )
        rows = list(job.results(pieces))
        headings = list(rows[0]) if rows else ["time"]
        text = csv_text(headings, ([row.get(key) for key in headings] for row in rows))
        Disk().replace(table := output / "detections.csv", text.encode())
    if as_json:
        print_json(
            {
                "detections": rows,
                "pieces": len(pieces),
                "pieces_run": len(to_do),
                "table": str(table),
            }
        )
    else:
        print(f"{len(rows):,} detections in {table}; {len(to_do)} of {len(pieces)} pieces were run")


def _run(job: ReprocessingJob, to_do: Sequence[Piece], total: int, runner: Runner) -> None:
    console, done = Console(stderr=True), total - len(to_do)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=console, disable=not console.is_terminal) as progress:
        task = progress.add_task("Pieces", total=total, completed=done)
        try:
            for count, piece in enumerate(job.run(to_do, runner), done + 1):
                progress.advance(task)
                if not console.is_terminal:
                    note(f"{count} of {total} pieces: {piece.name}")
        except KeyboardInterrupt:
            note("Stopped. The same command goes on from here.")
            raise
