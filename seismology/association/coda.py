"""Telling the later detections in a wave train from the first, so that they make no event.

An onset's shadow is how many detections like it a coda gives there, for each one of noise.
"""

import math
from collections.abc import Sequence

from seismology.association.evidence import CLUTTER_PER_S, ROOT_TAU, SAME_WAVE_S
from seismology.detection.model import UNKNOWN_PHASE
from seismology.earth.phases import TELESEISMIC_S_KM, is_p
from seismology.earth.sphere import wrap_deg
from seismology.events import KM_PER_DEG, Arrival, Onset, OnsetKey, Origin
from station.times import MINUTE_NS, SECOND_NS

LONGEST_CODA_NS = 20 * MINUTE_NS
FOLLOWS_WITHIN_NS = 2 * MINUTE_NS

_P_CODA_NS, _SAME_RUPTURE_NS = 30 * SECOND_NS, 20 * SECOND_NS
# A coda gives ever fewer detections: about this many each time its age grows by a factor e.
_PER_LOG_AGE, _MOST_PER_S = 0.35, 0.05
_GREAT_SNR = 50
_PKP_TRAIN_NS = 4 * MINUTE_NS
_SCATTER_DEG, _WIDEST_DEG = 8.0, 60.0
_ALIKE_S_KM, _ERRORS_APART = 0.07, 2.5
# An arrival this many times stronger than the one before it is a new one, from any direction.
_LEAP = 3.0
_REGIONAL_DEG = 20
# After this long a coda has fallen to the strength of its first onset, and it goes on falling.
_REGIONAL_FADE_S, _TELESEISMIC_FADE_S = 20.0, 60.0
# The group velocities between which a regional event's P and S trains run.
_P_TRAIN_KM_S, _S_TRAIN_KM_S = (8.6, 5.5), (4.8, 2.9)


def may_be_p(onset: Onset) -> bool:
    """Tell whether an onset is a P, or comes from a station that cannot tell."""
    return onset.phase == UNKNOWN_PHASE or is_p(onset.phase)


def p_coda_shadows(onsets: Sequence[Onset]) -> dict[OnsetKey, float]:
    """Return the shadow of each P onset that comes just after another from its direction.

    `onsets` must be in time order.
    """
    recent: dict[str, list[Onset]] = {}
    found = {}
    for onset in onsets:
        if not may_be_p(onset):
            continue
        earlier = recent.setdefault(onset.station.name, [])
        earlier[:] = [each for each in earlier if onset.time_ns - each.time_ns < FOLLOWS_WITHIN_NS]
        if shadows := [
            _shadow(onset, each, each.backazimuth_deg, each.scatter[0])
            for each in earlier
            if _follows(onset, each)
        ]:
            found[onset.key] = max(shadows)
        earlier.append(onset)
    return found


def coda_rate_per_s(age_s: float) -> float:
    """Return how many detections a coda of some age gives each second."""
    return min(_MOST_PER_S, _PER_LOG_AGE / max(age_s, 1))


def comes_with(onset: Onset, other: Onset) -> bool:
    """Tell whether two onsets may come from one direction."""
    return _comes_from(onset, other.backazimuth_deg, other.scatter[0])


def _shadow(
    onset: Onset, earlier: Onset, backazimuth_deg: float | None, error_deg: float = 0
) -> float:
    """Return the shadow that the coda of `earlier`, from a back-azimuth, casts on an onset."""
    age_s = (onset.time_ns - earlier.time_ns) / SECOND_NS
    shadow = coda_rate_per_s(age_s) / CLUTTER_PER_S
    return round(shadow * odds_of_side(onset, backazimuth_deg, error_deg), 1) + 0.1


def odds_of_side(onset: Onset, backazimuth_deg: float | None, error_deg: float) -> float:
    """Return how much likelier an onset's direction is from a back-azimuth than from anywhere."""
    if onset.backazimuth_deg is None or backazimuth_deg is None:
        return 1.0
    spread_deg = math.hypot(onset.scatter[0], error_deg, _SCATTER_DEG)
    deviation = wrap_deg(onset.backazimuth_deg - backazimuth_deg) / spread_deg
    return 360 / (ROOT_TAU * spread_deg) * math.exp(-(deviation**2) / 2)


def _follows(onset: Onset, earlier: Onset) -> bool:
    # A single site cannot tell an S from a distant event's later phases, which go on for longer.
    longest_ns = FOLLOWS_WITHIN_NS if onset.phase == earlier.phase == UNKNOWN_PHASE else _P_CODA_NS
    is_soon = SAME_WAVE_S * SECOND_NS <= onset.time_ns - earlier.time_ns < longest_ns
    is_no_leap = (onset.snr or 0) < _LEAP * (earlier.snr or 0)
    return (
        (_may_grow_into(earlier, onset) or (is_soon and is_no_leap))
        and _is_as_slow(onset, earlier)
        and comes_with(onset, earlier)
    )


def _is_as_slow(onset: Onset, earlier: Onset) -> bool:
    if onset.slowness_s_km is None or earlier.slowness_s_km is None:
        return True
    # A small array measures slowness too poorly to tell a coda from a new wave by it.
    error_s_km = math.hypot(onset.scatter[1], earlier.scatter[1])
    apart_s_km = abs(onset.slowness_s_km - earlier.slowness_s_km)
    return apart_s_km < max(_ALIKE_S_KM, _ERRORS_APART * error_s_km)


def _may_grow_into(earlier: Onset, onset: Onset) -> bool:
    """Tell whether `onset` may be part of a great earthquake's P that began at `earlier`.

    Such a P grows for minutes, so what follows may be of any strength.
    """
    return (
        (earlier.snr or 0) > _GREAT_SNR
        and max(earlier.slowness_s_km or 1, onset.slowness_s_km or 1) < TELESEISMIC_S_KM[1]
        and onset.time_ns - earlier.time_ns < FOLLOWS_WITHIN_NS
    )


def _comes_from(onset: Onset, backazimuth_deg: float | None, error_deg: float = 0) -> bool:
    if onset.backazimuth_deg is None or backazimuth_deg is None:
        return True
    allowed_deg = 2.5 * math.hypot(onset.scatter[0], error_deg, _SCATTER_DEG)
    apart_deg = abs(wrap_deg(onset.backazimuth_deg - backazimuth_deg))
    return bool(apart_deg < min(allowed_deg, _WIDEST_DEG))


def _has_faded_from(onset: Onset, earlier: Onset, fade_s: float) -> bool:
    """Tell whether `onset` is weak enough, for its delay, to be in the coda of `earlier`."""
    age_ns = onset.time_ns - earlier.time_ns
    if not 0 < age_ns < LONGEST_CODA_NS:
        return False
    share = min(_LEAP, (fade_s * SECOND_NS / age_ns) ** 1.5)
    return _may_grow_into(earlier, onset) or (onset.snr or 0) < share * (earlier.snr or 0)


def may_be_coda_of(onset: Onset, earlier: Onset) -> bool:
    """Tell whether an onset may be in the coda of an earlier one whose source is not known."""
    return (
        onset.station.name == earlier.station.name
        and _has_faded_from(onset, earlier, _TELESEISMIC_FADE_S)
        and comes_with(onset, earlier)
    )


def as_coda(
    onset: Onset, origin: Origin, arrivals: Sequence[Arrival], coda: Sequence[Arrival]
) -> tuple[Arrival, float] | None:
    """Return an onset as a coda arrival of an event, with its shadow, or None if it is not one."""
    here = [each for each in arrivals if each.onset.station.name == onset.station.name]
    if not (earlier := [each.onset for each in here if each.onset.time_ns < onset.time_ns]):
        return None
    known = next((each for each in here if each.backazimuth_residual_deg is not None), here[0])
    towards_deg = None
    # A single site's direction for a coda, which is no clean P, means nothing.
    if known.backazimuth_residual_deg is not None and onset.slowness_s_km is not None:
        # The coda has the first wave's bias, but not its scatter.
        unbiased_deg = known.backazimuth_residual_deg * (1 - known.onset.bias_share)
        towards_deg = (known.onset.backazimuth_deg or 0) - unbiased_deg
    if not _comes_from(onset, towards_deg):
        return None
    if known.distance_deg < _REGIONAL_DEG:
        fastest, slowest = _P_TRAIN_KM_S if is_p(onset.phase) else _S_TRAIN_KM_S
        fastest = _P_TRAIN_KM_S[0] if onset.phase == UNKNOWN_PHASE else fastest
        travel_s = max((onset.time_ns - origin.time_ns) / SECOND_NS, 1e-3)
        is_inside = slowest < known.distance_deg * KM_PER_DEG / travel_s < fastest or any(
            _has_faded_from(onset, each, _REGIONAL_FADE_S) for each in earlier
        )
    else:
        earlier += [each.onset for each in coda if _may_grow_into(earlier[0], each.onset)]
        is_inside = any(
            each.station.name == onset.station.name
            and _has_faded_from(onset, each, _TELESEISMIC_FADE_S)
            and (towards_deg is None or may_be_coda_of(onset, each))
            for each in earlier
        )
        # PKP's later branches, and their depth phases, may be far stronger than its first.
        is_soon = onset.time_ns - earlier[0].time_ns < _PKP_TRAIN_NS
        is_inside |= is_soon and here[0].phase.startswith("PKP")
    if not is_inside:
        return None
    return beside(onset, known), max(_shadow(onset, e, towards_deg) for e in earlier)


def beside(onset: Onset, known: Arrival) -> Arrival:
    """Return an onset as an arrival that defines nothing, at the station of a known arrival."""
    from_deg, residual_deg = onset.backazimuth_deg, None
    if from_deg is not None and known.backazimuth_residual_deg is not None:
        apart_deg = from_deg - (known.onset.backazimuth_deg or 0)
        residual_deg = wrap_deg(known.backazimuth_residual_deg + apart_deg)
    phase = "tx" if onset.phase == UNKNOWN_PHASE else "Px" if is_p(onset.phase) else "Sx"
    return Arrival(onset, phase, known.distance_deg, known.azimuth_deg, None, residual_deg)


def is_same_rupture(one: Onset, other: Onset) -> bool:
    """Tell whether two P onsets at a station are seconds apart and from one direction."""
    return (
        one.station.name == other.station.name
        and abs(one.time_ns - other.time_ns) < _SAME_RUPTURE_NS
        and _is_as_slow(one, other)
        and comes_with(one, other)
    )
