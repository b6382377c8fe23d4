"""`arraystation ndc`: the data centre's service, and `ndc rebuild`."""

from dataclasses import asdict, astuple
from pathlib import Path
from typing import Annotated

import typer

from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, note, print_json, print_table
from ndc.service import run_ndc
from ndc.settings import NdcSettings
from station.errors import InputError
from station.runtime.disk import Disk
from station.runtime.settings import load_settings


def command(
    words: Annotated[
        list[str], typer.Argument(metavar="[rebuild] CONFIG", help="The NDC's TOML file.")
    ],
    as_json: JsonFlag = False,
) -> None:
    """Receive, verify, archive, detect, locate and alert, until SIGINT or SIGTERM.

    With `rebuild`, remake the archive, the catalogue and the events from the stored frames
    instead. The service must be stopped for that.
    """
    match words:
        case ["rebuild", config]:
            from ndc.rebuild import rebuild  # The receiver must not load the scientific stack.

            results = rebuild(load_settings(Path(config), NdcSettings), Disk(), note)
            if as_json:
                print_json({"stations": list(map(asdict, results))})
            else:
                print_table(
                    ["station", "frames", "samples added", "detections"],
                    [astuple(each)[:4] for each in results],
                )
            for each in results:
                for problem in each.problems:
                    note(f"{each.station}: {problem}")
            if any(each.problems for each in results):
                raise typer.Exit(FAULT_FOUND)
        case [config] if config != "rebuild":
            run_ndc(load_settings(Path(config), NdcSettings), Disk())
        case _:
            raise InputError("write 'arraystation ndc CONFIG' or 'arraystation ndc rebuild CONFIG'")
