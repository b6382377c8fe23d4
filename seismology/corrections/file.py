"""The file of corrections: JSON with a version, and a line for each term and node."""

import json
import re
from dataclasses import asdict, replace
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from seismology.corrections.model import Corrections
from seismology.earth.phases import PHASES
from seismology.events import MAGNITUDE_KINDS
from station.errors import InputError, file_errors
from station.runtime.disk import Disk
from station.text import read_text

FORMAT = 1

_KIND = "arraystation corrections"
_LIMIT_BYTES = 100_000_000
_REMEDY = "make one with 'arraystation corrections fit'"
_ONLY_NUMBERS = re.compile(r'([\[{])\n\s*((?:(?:"\w+": )?[-\d.e+]+,?\n\s*)+)([\]}])')


def as_document(corrections: Corrections) -> dict[str, object]:
    """Return the JSON object that the file holds."""
    return {"kind": _KIND, "format": FORMAT, **asdict(corrections)}


def write_corrections(corrections: Corrections, path: Path) -> None:
    """Write the file, so that a service that reads it meanwhile gets all the old or all the new."""
    text = json.dumps(as_document(corrections), indent=1, allow_nan=False)
    text = _ONLY_NUMBERS.sub(lambda found: found[1] + " ".join(found[2].split()) + found[3], text)
    with file_errors(path, "written"):
        Disk().replace(path, f"{text}\n".encode())


def read_corrections(path: Path) -> Corrections:
    """Read the file, or raise an InputError that says what is wrong with it."""
    try:
        document = json.loads(read_text(path, _LIMIT_BYTES))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is no file of corrections ({error}); {_REMEDY}") from None
    if not isinstance(document, dict) or document.pop("kind", None) != _KIND:
        raise InputError(f"{path}: is no file of corrections; {_REMEDY}")
    if (version := document.pop("format", None)) != FORMAT:
        raise InputError(
            f"{path}: has format {version!r}, and this release reads format {FORMAT}; "
            "upgrade arraystation, or fit the corrections again"
        )
    try:
        corrections = TypeAdapter(Corrections).validate_python(document)
    except ValidationError as error:
        first = error.errors()[0]
        complaint = "no such key" if "unexpected" in first["type"] else first["msg"]
        raise InputError(f"{path}: {'.'.join(map(str, first['loc']))}: {complaint}") from None
    return _checked(corrections, path)


def _checked(corrections: Corrections, path: Path) -> Corrections:
    """Refuse a term that nothing would ever look up, and put the names in upper case."""
    for name, own in corrections.stations.items():
        for terms, known in [(own.times_s, list(PHASES)), (own.magnitudes, list(MAGNITUDE_KINDS))]:
            if unknown := [key for key in terms if key not in known]:
                raise InputError(
                    f"{path}: {name} has a term for {unknown[0]}; "
                    f"it must be for one of {', '.join(known)}"
                )
    stations = {name.upper(): own for name, own in corrections.stations.items()}
    if len(stations) < len(corrections.stations):
        raise InputError(f"{path}: two stations' names differ only in letter case; remove one")
    return replace(corrections, stations=stations)
