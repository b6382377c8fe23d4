"""Finding the one response that is meant in a RESP, dataless SEED or StationXML file."""

import copy
import io
import warnings
from collections.abc import Callable
from fnmatch import fnmatchcase
from functools import lru_cache
from pathlib import Path
from typing import Any

import obspy

from station.channels import ChannelId
from station.errors import InputError
from station.metadata.inventory import parse_stationxml
from station.runtime.logs import some_names
from station.text import read_text

_Named = tuple[str, Any]


def names_a_file(name: str, folder: Path) -> bool:
    """Tell whether the name of an instrument is that of a file."""
    try:
        return (folder / name.partition("#")[0]).is_file()
    except OSError:
        return False


def read_response(name: str, folder: Path, channel: ChannelId, time_ns: int) -> Any:
    """Return a copy of ObsPy's Channel whose response `FILE` or `FILE#CHANNEL` stands for.

    Where the file's channels differ, it is the one with the most like name, at that time.
    """
    file, _, wanted = name.partition("#")
    path, time = folder / file, obspy.UTCDateTime(ns=time_ns)
    found = _channels(path, path.stat().st_mtime_ns if path.is_file() else 0)
    if wanted:
        found = [each for each in found if fnmatchcase(each[0].upper(), f"*{wanted.upper()}")]
    if not found:
        raise InputError(f"{path}: has no response with stages{wanted and ' for '}{wanted}")
    preferences: list[Callable[[_Named], bool]] = [
        lambda each: each[0].split(".")[1] == channel.site,
        lambda each: each[1].code == channel.channel,
        lambda each: each[1].code[-1:] == channel.channel[-1],
        lambda each: each[1].location_code == channel.location,
        lambda each: each[1].is_active(time=time),
    ]
    for is_preferred in preferences:
        found = list(filter(is_preferred, found)) or found
    if any(other.response != found[0][1].response for _, other in found):
        if len(names := sorted({name for name, _ in found})) == 1:
            raise InputError(f"{path}: {names[0]} has several epochs; give a start in one of them")
        raise InputError(
            f"{path}: has several responses, for {some_names(names)}; "
            f"choose one, as in {file}#{names[0]}"
        )
    return copy.deepcopy(found[0][1])


@lru_cache(maxsize=8)
def _channels(path: Path, modified_ns: int) -> list[_Named]:
    """List a file's channels that have stages. A table names the same file for many."""
    return [
        (f"{network.code}.{site.code}.{each.location_code}.{each.code}", each)
        for network in _read_resp(path) or parse_stationxml(path)
        for site in network
        for each in site
        if each.response and each.response.response_stages
    ]


def _read_resp(path: Path) -> Any:
    """Read a file as RESP, or return None if it is not one."""
    try:
        text = read_text(path, lenient=True)
    except InputError:
        return None
    if "\nB058F04" not in text:
        return None
    with warnings.catch_warnings(action="ignore"):
        try:
            return obspy.read_inventory(io.BytesIO(text.encode("ascii", "replace")), format="RESP")
        except Exception:  # ObsPy's parser raises whatever a bad value happens to cause.
            raise InputError(f"{path}: damaged or incomplete RESP") from None
