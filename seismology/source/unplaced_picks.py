"""Reading picks for a method that needs no places of stations."""

from dataclasses import replace
from pathlib import Path

from seismology.bulletins.onsets import onsets_to_locate
from seismology.bulletins.reading import bulletin_format, read_bulletin
from seismology.bulletins.reported import ReportedEvent
from seismology.events import Onset, Place
from seismology.location.picks import read_picks
from seismology.location.stations import Stations


class _AnyStations(Stations):
    """Lists every name, at a place that means nothing."""

    def lists(self, name: str) -> bool:
        return bool(name)

    def place(self, name: str, network: str, time_ns: int) -> Place:
        return Place(name.upper(), 0, 0, network=network.upper())


def read_unplaced_picks(path: Path) -> dict[str, list[Onset]]:
    """Read a table of picks or a bulletin as `locate` does, by event."""
    stations = _AnyStations(str(path), [])
    if bulletin_format(path) is None:
        return read_picks(path, stations)
    return onsets_to_locate([*map(_with_s_times, read_bulletin(path))], stations)


def _with_s_times(event: ReportedEvent) -> ReportedEvent:
    """Let all times count if no S does: that is an agency's rule, and no verdict on the picks."""
    s_picks = (each for each in event.picks if each.phase.lstrip("eiEI(").startswith("S"))
    if any(each.is_time_defining is not False for each in s_picks):
        return event
    return replace(event, picks=tuple(replace(p, is_time_defining=None) for p in event.picks))
