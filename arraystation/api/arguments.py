"""What a caller may give for waveforms, metadata and files, and the forms that we work on."""

import os
from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from station.errors import ArgumentError, file_errors
from station.renaming import Renames

if TYPE_CHECKING:
    import obspy

    from seismology.waveforms.files import WaveformSource

PathLike: TypeAlias = str | os.PathLike[str]
Paths: TypeAlias = PathLike | Iterable[PathLike]
WaveformsLike: TypeAlias = "Paths | obspy.Stream | obspy.Trace"
RenamesLike: TypeAlias = Mapping[str, str] | PathLike | Iterable[PathLike] | None
ArraysLike: TypeAlias = Mapping[str, Iterable[str]] | Iterable[str] | None
InventoryLike: TypeAlias = "PathLike | obspy.Inventory"


def as_path(name: str, value: object, wanted: str = "a path") -> Path:
    """Take one path. No shell has seen it, so a leading `~` is expanded here."""
    if not isinstance(value, str | os.PathLike):
        raise ArgumentError(name, f"must be {wanted}, not {type(value).__name__}")
    if not (text := os.fspath(value)) or "\0" in text:
        raise ArgumentError(name, f"must be {wanted}, not {text!r}")
    path = Path(os.path.expanduser(text))  # noqa: PTH111  Path's own raises for an unknown user.
    with file_errors(path, "used"):
        path.exists()  # This raises for a name that is too long.
    return path


def as_number(name: str, value: object, lowest: float, highest: float) -> float:
    """Take a number that lies in a range."""
    if not isinstance(value, Real) or not lowest <= float(value) <= highest:
        raise ArgumentError(name, f"must be from {lowest:g} to {highest:g}, not {value!r}")
    return float(value)


def as_list(name: str, value: object) -> list[Any]:
    """Take one thing or several as a list, which may not be empty."""
    is_several = isinstance(value, Iterable) and not isinstance(value, str | bytes | os.PathLike)
    if not (items := list(value) if is_several and isinstance(value, Iterable) else [value]):
        raise ArgumentError(name, "is empty")
    return items


def as_paths(name: str, value: object, wanted: str = "a path, or a list of paths") -> list[Path]:
    """Take one path or several."""
    return [as_path(name, each, wanted) for each in as_list(name, value)]


def as_waveforms(value: object) -> "WaveformSource":
    """Take paths, or gather ObsPy's traces and streams in one Stream."""
    from obspy import Stream, Trace  # A station's light install decodes files without ObsPy.

    items = [value] if isinstance(value, Trace) else as_list("waveforms", value)
    if all(isinstance(each, Trace | Stream) for each in items):
        return Stream([t for each in items for t in (each if isinstance(each, Stream) else [each])])
    return as_paths("waveforms", items, "either paths or an ObsPy Stream")


def as_inventory(name: str, value: object) -> Any:
    """Take a path, or ObsPy's Inventory as it is."""
    if not isinstance(value, str | os.PathLike):
        from obspy import Inventory

        if isinstance(value, Inventory):
            return value
    return as_path(name, value, "a path or an ObsPy Inventory")


def as_renames(value: object) -> Renames:
    """Take a mapping from old ids to new, or one or more of `OLD_ID=NEW_ID` and files of those."""
    if isinstance(value, Mapping):
        value = [f"{old}={new}" for old, new in value.items()]
    if value is None or (isinstance(value, list | tuple) and not value):
        return Renames()
    items = as_list("rename", value)
    if not all(isinstance(each, str | os.PathLike) for each in items):
        raise ArgumentError("rename", "must be a mapping of ids, 'OLD_ID=NEW_ID' or a file of them")
    return Renames.parse([os.path.expanduser(each) for each in items])  # noqa: PTH111


def as_arrays(value: object) -> dict[str, list[str]]:
    """Take a mapping from arrays' names to their sites, or one or more of `NAME=SITE,SITE`."""
    if value is None or (isinstance(value, Mapping | list | tuple) and not value):
        return {}
    wanted = "must name an array and its sites, as in 'NB2=NB20*' or 'KTK=KTK1,KTK2,KTK3'"
    if isinstance(value, Mapping):
        items = [f"{name}={','.join(map(str, as_list('array', v)))}" for name, v in value.items()]
    else:
        items = as_list("array", value)
    declared: dict[str, list[str]] = {}
    for item in items:
        name, _, sites = (part.strip() for part in str(item).partition("="))
        if not (name and (patterns := sites.replace(",", " ").split())):
            raise ArgumentError("array", f"{wanted}, not {item!r}")
        if declared.setdefault(name, patterns) is not patterns:
            raise ArgumentError("array", f"names {name} twice; list all its sites at once")
    return declared


def as_pair(name: str, value: Any) -> tuple[float, float]:
    """Take two numbers, such as the ends of a band."""
    try:
        first, second = map(float, () if isinstance(value, str) else value)
    except (TypeError, ValueError):
        raise ArgumentError(name, f"must be two numbers, not {value!r}") from None
    return first, second
