"""What the studies of one event's source share: choosing events, and reporting on each."""

import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Protocol, TypeVar

import typer

from arraystation.cli.common.output import FAULT_FOUND, note, on_one_line, print_json, print_table
from seismology.source import UndeterminedError
from station.errors import InputError
from station.runtime.logs import some_names

EventOption = Annotated[
    str | None, typer.Option("--event", metavar="ID", help="Take only this event of the file.")
]


class StudyResult(Protocol):
    """What a study has found for one event."""

    @property
    def cautions(self) -> Sequence[str]:
        """What the user should know before trusting it."""

    def as_json(self) -> dict[str, object]:
        """Return it as a JSON object."""


_Data = TypeVar("_Data")
_Result = TypeVar("_Result", bound=StudyResult)


def study_each(
    events: Mapping[str, _Data], wanted: str | None, study: Callable[[_Data], _Result]
) -> dict[str, _Result | str]:
    """Study the wanted event, or all. One that gives no result has the reason in its place."""
    if not events:
        raise InputError("the file has no events")
    if wanted is not None and wanted not in events:
        raise InputError(f"--event: there is no {wanted!r}, but {some_names(list(events))}")
    results: dict[str, _Result | str] = {}
    for name in events if wanted is None else [wanted]:
        try:
            results[name] = study(events[name])
        except UndeterminedError as error:
            results[name] = str(error)
    return results


def report(
    results: Mapping[str, _Result | str],
    as_json: bool,
    headings: Sequence[str],
    cells: Callable[[_Result], Iterable[object]],
) -> None:
    """Print the results, and note the cautions and refusals. A refusal ends with status 1."""
    found = {name: each for name, each in results.items() if not isinstance(each, str)}
    refused = {name: each for name, each in results.items() if isinstance(each, str)}
    if as_json:
        print_json(
            {
                "events": [{"id": name} | each.as_json() for name, each in found.items()],
                "refused": [{"id": name, "reason": why} for name, why in refused.items()],
            }
        )
    elif found:
        rows = ([on_one_line(name), *cells(each)] for name, each in found.items())
        print_table(["event", *headings], rows)
    sys.stdout.flush()
    for name, each in results.items():
        for text in [f"no result: {each}"] if isinstance(each, str) else each.cautions:
            note(on_one_line(f"{name}: {text}"))
    if refused:
        raise typer.Exit(FAULT_FOUND)


def check_output(path: Path | None, inputs: Iterable[Path | None]) -> None:
    """Refuse a file to write before the work, if it has no folder or is one of the inputs."""
    if path is not None and not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
    if (
        path
        and path.exists()
        and any(each and each.exists() and path.samefile(each) for each in inputs)
    ):
        raise InputError(f"{path}: is an input, and is left as it is; name another file")
