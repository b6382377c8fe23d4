"""Writing an export so that it appears whole or not at all, and replaces nothing."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from arraystation.export.choice import Chosen
from arraystation.export.css import CssWriter
from arraystation.export.pieces import CutRecord, Tally, pieces
from station.channels import ChannelId
from station.errors import InputError, file_errors

Tallies = dict[ChannelId, Tally]


def write_miniseed(channels: Sequence[Chosen], output: Path) -> Tallies:
    """Write the channels one after the other into a new file."""
    tallies: Tallies = {}
    with _draft(output, tallies) as draft, draft.open("wb") as file:
        for chosen in channels:
            file.writelines(piece.as_miniseed() for piece in _counted(chosen, tallies))
    return tallies


def write_css(channels: Sequence[Chosen], output: Path) -> Tallies:
    """Write the channels into a folder that is new or empty, as tables that have its name."""
    tallies: Tallies = {}
    archived = [each.holding.channel for each in channels if each.holding.files]
    with _draft(output, tallies, is_folder=True) as draft:
        draft.mkdir()
        writer = CssWriter(draft, output.resolve().name.removesuffix(".wfdisc"), archived)
        for chosen in channels:
            writer.add(chosen, _counted(chosen, tallies))
        writer.finish()
    return tallies


def _counted(chosen: Chosen, tallies: Tallies) -> Iterator[CutRecord]:
    return pieces(chosen.holding, tallies.setdefault(chosen.holding.channel, Tally()))


@contextmanager
def _draft(output: Path, tallies: Tallies, is_folder: bool = False) -> Iterator[Path]:
    """Give a place to write to, and move that to `output` if any samples were written."""
    with file_errors(output, "written"):
        is_empty_folder = is_folder and output.is_dir() and not any(output.iterdir())
        if os.path.lexists(output) and not is_empty_folder:
            raise InputError(f"{output}: exists, and is not overwritten; name another")
        # An empty folder may be the top of a disk, which cannot be replaced.
        beside = output if is_empty_folder else output.parent
        with tempfile.TemporaryDirectory(prefix=".export-", dir=beside) as scratch:
            yield (draft := Path(scratch) / "draft")
            if not any(tally.samples for tally in tallies.values()):
                raise InputError("the archive has no samples of those channels in that time")
            if is_folder:
                output.mkdir(exist_ok=is_empty_folder)
            # The wfdisc comes last, since it is what a reader looks for.
            files = sorted(draft.iterdir(), key=_is_wfdisc) if is_folder else [draft]
            for file in files:
                _move(file, output / file.name if is_folder else output)


def _is_wfdisc(path: Path) -> bool:
    return path.suffix == ".wfdisc"


def _move(file: Path, target: Path) -> None:
    with file.open("rb") as written:
        os.fsync(written.fileno())
    target.touch(exist_ok=False)  # A rename alone would replace what has appeared meanwhile.
    file.replace(target)
