"""Relocation from waveforms: the master's picks, and the rough times of the others, or none."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median_low

from seismology.beams.recipe import Band
from seismology.correlation.search import Reader
from seismology.epochs import Span
from seismology.events import Onset
from seismology.relocation.cluster import master_origin_ns, relocate
from seismology.relocation.differences import EventTimes
from seismology.relocation.event_fit import FEWEST_TIMES
from seismology.relocation.lags import ROUGH_S, correlation_times
from seismology.relocation.rays import MasterEvent
from seismology.relocation.repeats import SAME_EVENT_NS, find_repeats
from seismology.relocation.results import Relocation
from seismology.relocation.windows import SitePlaces, master_windows
from station.errors import InputError
from station.formats.tables import read_table
from station.runtime.logs import some_names, warn
from station.times import SECOND_NS, iso, parse_time_ns

_DETECTED_S = 1.0
# Events whose rays' lags agree as closely as this are one.
_SAME_LAG_NS = SECOND_NS // 4


@dataclass(frozen=True)
class ClusterWaveforms:
    """The samples of a cluster's events, and where their channels stand."""

    read: Reader
    sites: SitePlaces


def relocate_waveforms(
    master: MasterEvent,
    picks: Mapping[str, Sequence[Onset]],
    waveforms: ClusterWaveforms,
    band: Band | None = None,
    origins_ns: Mapping[str, int] | None = None,
    repeats_ns: Sequence[int] = (),
    searched: Iterable[Span] = (),
    hold_depth: bool = False,
) -> Relocation:
    """Place events by correlating their waveforms with the master's. Raises InputError.

    The events are the others among `picks`, those whose rough `origins_ns` are given, those that
    are known to follow the master by `repeats_ns`, and the repeats that the `searched` spans hold.
    The last two kinds are named by their origin times.
    """
    origin_ns, read = master_origin_ns(master, picks), waveforms.read
    rays, left_out = master_windows(master, picks[master.id], read, waveforms.sites, band)
    if not rays:
        raise InputError(
            f"the waveforms have no sound data at any pick of the master {master.id}, whose origin "
            f"is at {iso(origin_ns)}; give its files too, and a band below the Nyquist frequency"
        )
    if left_out:
        warn(
            f"The master has no sound waveform, in this band, for {some_names(list(left_out), 12)}"
        )
    rough_ns = {name: master.origin_ns(own) for name, own in picks.items()} | dict(origins_ns or {})
    del rough_ns[master.id]
    events = [
        EventTimes(name, [], {}, "none of its picks has a travel time")
        if time_ns is None
        else correlation_times(name, rays, read, time_ns - origin_ns, ROUGH_S)
        for name, time_ns in rough_ns.items()
    ]
    known_ns = [0, *(each for each in map(_usual_lag_ns, events) if each is not None)]
    spans = list(searched)
    repeats: dict[int, EventTimes] = {}
    for lag_ns in [*repeats_ns, *(find_repeats(rays, read, spans) if spans else ())]:
        if any(abs(lag_ns - each) <= SAME_EVENT_NS for each in known_ns):
            continue
        event = correlation_times(iso(origin_ns + lag_ns)[:21], rays, read, lag_ns, _DETECTED_S)
        # A strong repeat is often detected again a little before or after its time.
        own_ns = _usual_lag_ns(event) or lag_ns
        if all(abs(own_ns - each) > _SAME_LAG_NS for each in known_ns):
            known_ns.append(own_ns)
            repeats[own_ns] = event
    events += [repeats[lag_ns] for lag_ns in sorted(repeats)]
    return relocate(master, origin_ns, _checked(events, master.id, len(rays)), hold_depth)


def read_rough_times(path: Path) -> dict[str, int]:
    """Read a table of origin times. Without a column `event`, each is named by its time."""
    origins_ns: dict[str, int] = {}
    for row in read_table(path, ["time"], ["event"]):
        try:
            time_ns = parse_time_ns(row.text("time"), with_seconds=True)
        except ValueError:
            raise row.error("time", "a date and time in UTC, as in 2021-01-05T17:42:43Z") from None
        if origins_ns.setdefault(row.text("event") or iso(time_ns)[:21], time_ns) != time_ns:
            raise row.error("event", "a name that no other line has")
    if not origins_ns:
        raise InputError(f"{path}: has a heading line, but no times")
    return origins_ns


def _usual_lag_ns(event: EventTimes) -> int | None:
    return median_low(each.lag_ns for each in event.times) if event.times else None


def _checked(events: Sequence[EventTimes], master_id: str, rays: int) -> list[EventTimes]:
    """Refuse the events that correlate on too few rays, or have found another's waves."""
    lags_ns, checked = {master_id: 0}, []
    for event in events:
        lag_ns, refusal = _usual_lag_ns(event), event.refusal
        if lag_ns is None or len(event.times) < FEWEST_TIMES:
            refusal = refusal or (
                f"correlation gives a time on {len(event.times)} of the master's {rays} rays, and "
                f"{FEWEST_TIMES} are needed"
            )
        elif same := [name for name, own in lags_ns.items() if abs(own - lag_ns) < _SAME_LAG_NS]:
            refusal = f"the waves that match near its time are those of {same[0]}"
        else:
            lags_ns[event.id] = lag_ns
        checked.append(replace(event, refusal=refusal))
    return checked
