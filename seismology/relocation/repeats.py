"""Finding a master's repeats with the correlation detector, given only its picks."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from statistics import median_low

from seismology.correlation.search import Reader, Search
from seismology.correlation.templates import Template, make_template
from seismology.epochs import Span, within
from seismology.relocation.windows import RayWindows, sound_runs
from station.channels import ChannelId
from station.errors import InputError
from station.ranges import RangeSet
from station.runtime.logs import unheard
from station.samples import SampleBlock
from station.times import SECOND_NS

SAME_EVENT_NS = 2 * SECOND_NS
"""Lags that are closer than this are those of one event."""

_CODA_NS = 20 * SECOND_NS
_ALL = "all stations"


def find_repeats(rays: Sequence[RayWindows], read: Reader, spans: Iterable[Span]) -> list[int]:
    """Return how long after the master each repeat in some spans came, the surest first.

    A template of all the stations finds weak repeats. One that lies over about a quarter of a
    wavelength away is not in step on them all, and counts if two stations' own templates find it.
    """
    band = Counter(own.band for own in rays for _ in own.windows).most_common(1)[0][0]
    stations = dict.fromkeys(own.ray.station.name for own in rays)
    blocks = {
        name: _cut([own for own in rays if own.ray.station.name == name], read) for name in stations
    }
    templates: list[Template] = []
    blocks[_ALL] = [block for own in blocks.values() for block in own]
    for name, own in blocks.items():
        try:
            with unheard():  # A station that suits no template may still give its times.
                templates.append(make_template(name, own, band))
        except InputError:
            continue
    if not templates:
        return []
    starts_ns, search = {each.name: each.start_ns for each in templates}, Search(templates)
    covered = RangeSet((start_ns - search.margins_ns[1], end_ns) for start_ns, end_ns in spans)
    matches = sorted(
        (each.time_ns - starts_ns[each.template], each.template)
        for span in covered
        for each in search.repeats(read, *span)
        if not each.rejected_for
    )
    lags_ns = []
    for group in sorted(_close_together(matches), key=len, reverse=True):
        names = {name for _, name in group}
        if _ALL in names or len(names) > 1:
            lags_ns.append(median_low(lag_ns for lag_ns, _ in group))
    return [each for each in lags_ns if abs(each) > SAME_EVENT_NS]


def _cut(rays: Sequence[RayWindows], read: Reader) -> list[SampleBlock]:
    """Return the master's raw samples from each of a station's onsets on into its coda."""
    times_ns: dict[ChannelId, RangeSet] = defaultdict(RangeSet)
    for window in (each for own in rays for each in own.windows):
        times_ns[window.channel].add(window.start_ns, window.start_ns + _CODA_NS)
    cuts = [(channel, span) for channel, spans in times_ns.items() for span in spans]
    runs = sound_runs(read(min(s[0] for _, s in cuts), max(s[1] for _, s in cuts)))
    return [b for c, span in cuts for b in within((r for r in runs if r.channel == c), span)]


def _close_together(matches: Sequence[tuple[int, str]]) -> list[list[tuple[int, str]]]:
    groups: list[list[tuple[int, str]]] = []
    for match in matches:
        if not groups or match[0] - groups[-1][-1][0] > SAME_EVENT_NS:
            groups.append([])
        groups[-1].append(match)
    return groups
