"""The master's waveforms around each of its picks, which the other events are correlated with.

Sites that lie close together, as seen from the source, share one ray. So an array's channels are
stacked, whether the picks name the array or some of its sites.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from seismology.beams.alignment import NOT_GROUND_MOTION
from seismology.beams.recipe import Band
from seismology.correlation.filtering import filtered_runs, memory_s
from seismology.correlation.search import Reader, is_namesake
from seismology.earth.phases import is_p
from seismology.earth.sphere import Points, path_deg
from seismology.epochs import within
from seismology.events import KM_PER_DEG, Onset, Place
from seismology.numerics import Floats
from seismology.relocation.rays import MasterEvent, MasterRay
from station.channels import ChannelId
from station.metadata.gains import is_seismometer
from station.samples import SampleBlock, join
from station.status import Flag
from station.times import SECOND_NS, seconds_to_ns

SitePlaces = Mapping[ChannelId, Place]
"""Where each channel of the waveforms stands."""

_REGIONAL_BANDS = Band(2, 8), Band(4, 12), Band(1, 4)
_TELESEISMIC_BANDS = Band(0.8, 3), Band(1.5, 4.5)
_TELESEISMIC_DEG = 20
_HIGHEST_SHARE = 0.45
_SAMPLES_PER_CYCLE = 8
_LEAD_CYCLES, _LENGTH_CYCLES, _LEAST_LEAD_S, _LEAST_LENGTH_S = 1.0, 8.0, 0.4, 4.0
# The train of S waves lasts about this share of its travel time.
_S_TRAIN_SHARE = 0.2
_SHORTEST_S, _NOISE_S = 0.5, 10.0
_STACK_SHARE, _STACK_KM = 0.05, 15.0
# Noise in the master's window lowers a channel's weight, but the noise may have been a passing one.
_LEAST_WEIGHT = 0.05
_UNUSABLE = NOT_GROUND_MOTION | Flag.CLOCK_DIFFERENTIAL


@dataclass(frozen=True, eq=False)
class ChannelWindow:
    """The master's filtered samples on one channel."""

    channel: ChannelId
    start_ns: int
    samples: Floats
    signal_share: float | None
    """The share of their power that is not noise, if the noise before the event is recorded."""

    @property
    def weight(self) -> float:
        """How much it counts in a stack."""
        return 1.0 if self.signal_share is None else max(self.signal_share, _LEAST_WEIGHT)


@dataclass(frozen=True, eq=False)
class RayWindows:
    """The windows that are stacked for one ray."""

    ray: MasterRay
    band: Band
    windows: Sequence[ChannelWindow]

    @property
    def rate_hz(self) -> Fraction:
        """The rate at which all its channels are compared."""
        return grid_rate_hz(self.band)


def grid_rate_hz(band: Band) -> Fraction:
    """Return a rate at which three samples describe a peak of correlation closely."""
    return Fraction(math.ceil(_SAMPLES_PER_CYCLE * band.high_hz))


def sound_runs(blocks: Iterable[SampleBlock]) -> list[SampleBlock]:
    """Join the blocks that hold ground motion, and whose clock is not known to be off."""
    return join(each for each in blocks if not each.status.flags & _UNUSABLE)


def filtered_samples(
    runs: Sequence[SampleBlock], channel: ChannelId, band: Band, start_ns: int, count: int
) -> Floats:
    """Return a channel's filtered samples on a grid that begins at a time, with NaN in the gaps."""
    rate_hz, found = grid_rate_hz(band), np.full(count, np.nan)
    margin_ns = seconds_to_ns(memory_s(band) + 1)
    span = start_ns - margin_ns, start_ns + seconds_to_ns(count / float(rate_hz)) + margin_ns
    own = [run for run in runs if run.channel == channel] or [
        run for run in runs if is_namesake(run.channel, channel)
    ]
    for run in (each for each in within(own, span) if band.high_hz <= each.rate_hz / 2):
        for first, trace in filtered_runs(run, band, rate_hz, start_ns):
            part = trace[max(-first, 0) : max(count - first, 0)]
            found[max(first, 0) : max(first, 0) + len(part)] = part
    return found


def master_windows(
    master: MasterEvent, picks: Sequence[Onset], read: Reader, sites: SitePlaces, band: Band | None
) -> tuple[list[RayWindows], dict[str, str]]:
    """Cut the master's windows, and say why each other pick has none.

    Without a `band`, each ray has the one in which the master stands highest above the noise.
    """
    times_ns = {ray: pick.time_ns for ray, pick in master.rays_of(picks).items()}
    sites = {channel: place for channel, place in sites.items() if is_seismometer(channel.channel)}
    found, left_out = [], {}
    groups = _station_groups(master, list(dict.fromkeys(ray.station for ray in times_ns)))
    homes = {place: _home(master, groups, place) for place in set(sites.values())}
    for group in groups:
        own = {ray: time_ns for ray, time_ns in times_ns.items() if ray.station in group}
        near = {c: place for c, place in sites.items() if homes[place] is group}
        onsets = _onsets_by_branch(master, own, near)
        reach_ns = seconds_to_ns(_NOISE_S + 40 + (3 * memory_s(band) if band else 0))
        runs = sound_runs(read(min(own.values()) - reach_ns, max(own.values()) + reach_ns))
        rates_hz = [float(run.rate_hz) for run in runs if run.channel in near]
        for ray in onsets:
            bands = _bands(band, master.distance_deg(ray.station), max(rates_hz, default=0))
            choices = [_cut(master, ray, onsets, runs, each) for each in bands]
            if choices := [each for each in choices if each.windows]:
                found.append(_at_centre(max(choices, key=_merit), near))
            else:
                left_out[str(ray)] = "the master has no sound waveform there, in this band"
    return found, left_out


def _share_a_ray(master: MasterEvent, one: Place, other: Place) -> bool:
    reach_km = min(_STACK_SHARE * master.distance_deg(one) * KM_PER_DEG, _STACK_KM)
    return path_deg(one, other)[0] * KM_PER_DEG <= reach_km


def _station_groups(master: MasterEvent, stations: list[Place]) -> list[list[Place]]:
    groups: list[list[Place]] = []
    for station in stations:
        if group := next((g for g in groups if _share_a_ray(master, g[0], station)), None):
            group.append(station)
        else:
            groups.append([station])
    return groups


def _home(master: MasterEvent, groups: list[list[Place]], site: Place) -> list[Place] | None:
    """Return the one group of picked stations whose stack a site goes into, if any."""
    near = [
        (min(path_deg(each, site)[0] for each in group), number)
        for number, group in enumerate(groups)
        if _share_a_ray(master, group[0], site) or site.name in (each.name for each in group)
    ]
    return groups[min(near)[1]] if near else None


def _onsets_by_branch(
    master: MasterEvent, picks_ns: Mapping[MasterRay, int], sites: SitePlaces
) -> dict[MasterRay, dict[ChannelId, int]]:
    """Return when each branch that is picked in a group of stations reaches each channel."""
    branches: dict[str, list[MasterRay]] = {}
    for ray in picks_ns:
        branches.setdefault(master.branch(ray.station, ray.phase), []).append(ray)
    onsets: dict[MasterRay, dict[ChannelId, int]] = {}
    for rays in branches.values():
        onsets[rays[0]] = {}
        for channel, place in sites.items():
            nearest = min(rays, key=lambda each: path_deg(each.station, place)[0])
            moveout_s = master.travel_time_s(place, nearest.phase)
            moveout_s -= master.travel_time_s(nearest.station, nearest.phase)
            if math.isfinite(moveout_s):
                onsets[rays[0]][channel] = picks_ns[nearest] + seconds_to_ns(moveout_s)
    return onsets


def _bands(given: Band | None, distance_deg: float, rate_hz: float) -> list[Band]:
    if given:
        return [given]
    usual = _REGIONAL_BANDS if distance_deg < _TELESEISMIC_DEG else _TELESEISMIC_BANDS
    cut = (Band(each.low_hz, min(each.high_hz, _HIGHEST_SHARE * rate_hz)) for each in usual)
    return [each for each in cut if each.high_hz >= 2 * each.low_hz]


def _cut(
    master: MasterEvent,
    ray: MasterRay,
    onsets: Mapping[MasterRay, Mapping[ChannelId, int]],
    runs: Sequence[SampleBlock],
    band: Band,
) -> RayWindows:
    """Cut a ray's windows, which end where the next picked phase, or S, begins."""
    lead_s, rate_hz = max(_LEAD_CYCLES / band.low_hz, _LEAST_LEAD_S), float(grid_rate_hz(band))
    longest_s = max(_LENGTH_CYCLES / band.low_hz, _LEAST_LENGTH_S)
    if not is_p(ray.phase):
        train_s = _S_TRAIN_SHARE * master.travel_time_s(ray.station, ray.phase)
        longest_s = min(max(longest_s, train_s), 2 * longest_s)
    s_after_s = master.travel_time_s(ray.station, "S") - master.travel_time_s(
        ray.station, ray.phase
    )
    if is_p(ray.phase) and 0 < s_after_s < longest_s:
        longest_s = s_after_s
    windows, lengths_s = [], []
    for channel, onset_ns in onsets[ray].items():
        others_s = [
            (own[channel] - onset_ns) / SECOND_NS for own in onsets.values() if channel in own
        ]
        length_s = max(min([longest_s, *(each for each in others_s if each > 0)]), _SHORTEST_S)
        start_ns, count = onset_ns - seconds_to_ns(lead_s), round((lead_s + length_s) * rate_hz)
        samples = filtered_samples(runs, channel, band, start_ns, count)
        if not np.nan_to_num(power := np.mean(samples**2)):
            continue
        noise_ns = onset_ns + seconds_to_ns(min(others_s) - 2 * lead_s - _NOISE_S)
        noise = filtered_samples(runs, channel, band, noise_ns, round(_NOISE_S * rate_hz))
        noise = noise[np.isfinite(noise)]
        share = max(1 - np.mean(noise**2) / power, 0) if len(noise) > 2 * rate_hz else None
        windows.append(ChannelWindow(channel, start_ns, samples, share))
        lengths_s.append(length_s)
    return RayWindows(replace(ray, window_s=max(lengths_s, default=0)), band, windows)


def _merit(choice: RayWindows) -> float:
    """Return the master's ratio of signal to noise. Without its noise, the first band wins."""
    shares = [each.signal_share or 0 for each in choice.windows]
    return float(np.sum(shares) / (len(shares) - np.sum(shares) + 0.01 * len(shares)))


def _at_centre(choice: RayWindows, sites: SitePlaces) -> RayWindows:
    """Let a stack's ray go to the middle of its sites."""
    places = [sites[each.channel] for each in choice.windows]
    if len(set(places)) == 1:
        return replace(choice, ray=replace(choice.ray, station=places[0]))
    latitude_deg, longitude_deg = Points.under(Points.of(places).up.mean(axis=0)).coordinates()
    centre = replace(choice.ray.station, latitude_deg=latitude_deg, longitude_deg=longitude_deg)
    return replace(choice, ray=replace(choice.ray, station=centre))
