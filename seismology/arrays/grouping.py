"""Which sites stand close enough together to be an array, and the arrays that a user declares."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np
import scipy

from seismology.arrays.array import FEWEST_SENSORS
from seismology.numerics import Floats
from station.metadata.geometry import EARTH_RADIUS_KM, Sensor

Declared = Mapping[str, Sequence[str]]
"""The site codes of each array that a user has named. They may hold `*` and `?`."""

_WIDEST_ARRAY_KM, _WIDEST_SPACE_KM = 120.0, 40.0
# Two groups are separate arrays when the way between them is this many times their size.
_SEPARATION = 8.0
# Sites as near as this record the same waveform, and so count as one place.
_SAME_PLACE_KM = 1.0
# Short-period waves are alike over a few km anywhere, but further only on uniform ground.
_DENSE_SPACING_KM = 5.0
# Few places that are further apart than this fit a wrong plane wave as well as the right one.
_FEWEST_SPARSE_PLACES, _SPACING_OF_FEW_KM = 6, 12.0


@dataclass(frozen=True, slots=True)
class SiteGroup:
    """Sensors that are processed together: an array, or a single site."""

    sensors: list[Sensor]
    parts: Sequence[list[Sensor]] = ()
    """What a sparse array falls into for a wave that is not coherent across it."""
    name: str | None = None
    """The name that the user has declared."""


def group_sites(sensors: Sequence[Sensor], declared: Declared) -> Iterator[SiteGroup]:
    """Yield the declared arrays as they are, and group the other sensors by their geometry."""
    taken: set[Sensor] = set()
    for name, patterns in declared.items():
        if members := [each for each in sensors if is_among(each.channel.site, patterns)]:
            taken.update(members)
            yield SiteGroup(members, name=name)
    if rest := [each for each in sensors if each not in taken]:
        yield from _groups(rest, may_be_sparse=True)


def is_among(site: str, patterns: Sequence[str]) -> bool:
    """Tell whether a site's code is one of those in a declaration."""
    return any(fnmatchcase(site.upper(), pattern.upper()) for pattern in patterns)


def _groups(sensors: list[Sensor], may_be_sparse: bool) -> Iterator[SiteGroup]:
    """Split sensors at the widest space between them, until each part could be one array."""
    if len(sensors) < 2:
        yield SiteGroup(sensors)
        return
    # On a sphere, since sensors that are far apart do not lie in a plane.
    points_km = EARTH_RADIUS_KM * np.array([sensor.normal for sensor in sensors])
    tree = scipy.cluster.hierarchy.linkage(points_km, "single")
    spaces_km = tree[tree[:, 2] > _SAME_PLACE_KM, 2]
    if not len(spaces_km):
        yield SiteGroup(sensors)
        return
    labels = scipy.cluster.hierarchy.fcluster(tree, spaces_km[-1] * (1 - 1e-9), "distance")
    parts = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    size_km = max(scipy.spatial.distance.pdist(points_km[part]).max(initial=0) for part in parts)
    sites = max(len({sensors[index].channel.site for index in part}) for part in parts)
    is_together = (
        len({sensor.channel.site for sensor in sensors}) >= FEWEST_SENSORS
        and not (sites >= FEWEST_SENSORS and spaces_km[-1] > _SEPARATION * size_km)
        and spaces_km[-1] <= _WIDEST_SPACE_KM
        and scipy.spatial.distance.pdist(points_km).max() <= _WIDEST_ARRAY_KM
    )
    if is_together and np.median(spaces_km) <= _DENSE_SPACING_KM:
        yield SiteGroup(sensors)
    elif is_together and may_be_sparse and _can_show_coherence(spaces_km):
        yield SiteGroup(sensors, [part.sensors for part in _groups(sensors, may_be_sparse=False)])
    else:
        for part in parts:
            yield from _groups([sensors[index] for index in part], may_be_sparse)


def _can_show_coherence(spaces_km: Floats) -> bool:
    places = len(spaces_km) + 1
    is_compact = places >= FEWEST_SENSORS and spaces_km[-1] <= _SPACING_OF_FEW_KM
    return bool(is_compact or places >= _FEWEST_SPARSE_PLACES)
