"""Finding the waveform files in folders, and reading those whose formats need no ObsPy."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from station.errors import InputError
from station.recordings.miniseed import decode_miniseed, is_miniseed
from station.recordings.reftek import is_reftek, read_reftek
from station.recordings.runs import Portion
from station.recordings.wfdisc import data_files, is_wfdisc, read_wfdisc
from station.recordings.windows import decode_windows

HEAD_BYTES = 2**16
"""How much of a file is needed to tell its format."""

_METADATA_SUFFIXES = {".xml", ".json", ".md", ".csv", ".toml", ".png", ".pdf", ".dataless", ".resp"}
_CSS_TABLES = """
    affiliation arrival assoc calibration event gregion instrument lastid netmag network origerr
    origin remark schanloc sensor site sitechan snetsta sregion stage stamag stassoc wftag wftape
"""
_TABLE_SUFFIXES = {"", *(f".{table}" for table in _CSS_TABLES.split())}


def files_to_read(paths: Sequence[Path]) -> list[Path]:
    """Return the named files, and those under named folders that are not hidden or metadata.

    A wfdisc stands for its data files and for the other tables of its database.
    """
    files = [file for path in paths for file in (_files_under(path) if path.is_dir() else [path])]
    covered: set[Path] = set()
    for table in (file for file in files if file.suffix.lower() == ".wfdisc"):
        with suppress(InputError):  # Reading it will say so.
            covered |= {file.resolve() for file in data_files(table)}
        covered |= {table.with_suffix(suffix).resolve() for suffix in _TABLE_SUFFIXES}
    return [file for file in dict.fromkeys(files) if not covered or file.resolve() not in covered]


def _files_under(folder: Path) -> Iterator[Path]:
    for file in sorted(folder.rglob("*")):
        is_hidden = any(part.startswith(".") for part in file.relative_to(folder).parts)
        suffix = Path(file.name.lower().removesuffix(".gz")).suffix
        if not is_hidden and file.is_file() and suffix not in _METADATA_SUFFIXES:
            yield file


def is_archive(head: bytes) -> bool:
    """Tell whether a file is a tar or zip archive, whose members could pass for its data."""
    return head[257:262] == b"ustar" or head.startswith(b"PK\3\4")


def read_portions(path: Path, head: bytes) -> Iterator[tuple[Portion, int]] | None:
    """Read miniSEED, RefTek or a wfdisc in portions, each with the position reached in the file.

    Returns None if the file, which begins with `head`, is in another format.
    """
    if is_archive(head):
        return None
    if is_reftek(head):
        return read_reftek(path)
    if is_miniseed(head):
        return decode_windows(path, decode_miniseed)
    if is_wfdisc(head):
        return (
            (Portion(problems=[each]) if isinstance(each, str) else each.read(), position)
            for each, position in read_wfdisc(path)
        )
    return None
