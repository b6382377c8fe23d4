"""Telling the later detections in a wave train from the first, so that they make no event.

An onset's shadow is how many detections like it a coda gives there, for each one of noise.
"""

import math
from collections.abc import Sequence

from seismology.association.evidence import CLUTTER_PER_S, ROOT_TAU
from seismology.earth.phases import TELESEISMIC_S_KM, is_p
from seismology.earth.sphere import wrap_deg
from seismology.events import KM_PER_DEG, Arrival, Onset, OnsetKey, Origin
from station.times import MINUTE_NS, SECOND_NS

LONGEST_CODA_NS = 20 * MINUTE_NS
FOLLOWS_WITHIN_NS = 2 * MINUTE_NS

_P_CODA_NS = 30 * SECOND_NS
# A coda gives ever fewer detections: about this many each time its age grows by a factor e.
_PER_LOG_AGE, _MOST_PER_S = 0.5, 0.05
_GREAT_SNR = 50
_SCATTER_DEG, _WIDEST_DEG = 8.0, 60.0
_ALIKE_S_KM, _ERRORS_APART = 0.07, 2.5
# An arrival this many times stronger than the one before it is a new one, from any direction.
_LEAP = 3.0
_REGIONAL_DEG = 20
# After this long a coda has fallen to the strength of its first onset, and it goes on falling.
_REGIONAL_FADE_S, _TELESEISMIC_FADE_S = 20.0, 60.0
# The group velocities between which a regional event's P and S trains run.
_P_TRAIN_KM_S, _S_TRAIN_KM_S = (8.6, 5.5), (4.8, 2.9)


def p_coda_shadows(onsets: Sequence[Onset]) -> dict[OnsetKey, float]:
    """Return the shadow of each P onset that comes just after another from its direction.

    `onsets` must be in time order.
    """
    recent: dict[str, list[Onset]] = {}
    found = {}
    for onset in onsets:
        if not is_p(onset.phase):
            continue
        earlier = recent.setdefault(onset.station.name, [])
        earlier[:] = [each for each in earlier if onset.time_ns - each.time_ns < FOLLOWS_WITHIN_NS]
        if shadows := [
            _shadow(onset, each, each.backazimuth_deg, each.backazimuth_error_deg)
            for each in earlier
            if _follows(onset, each)
        ]:
            found[onset.key] = max(shadows)
        earlier.append(onset)
    return found


def _shadow(
    onset: Onset, earlier: Onset, backazimuth_deg: float | None, error_deg: float = 0
) -> float:
    """Return the shadow that the coda of `earlier`, from a back-azimuth, casts on an onset."""
    age_s = (onset.time_ns - earlier.time_ns) / SECOND_NS
    shadow = min(_MOST_PER_S, _PER_LOG_AGE / max(age_s, 1)) / CLUTTER_PER_S
    if onset.backazimuth_deg is not None and backazimuth_deg is not None:
        spread_deg = math.hypot(onset.backazimuth_error_deg, error_deg, _SCATTER_DEG)
        deviation = wrap_deg(onset.backazimuth_deg - backazimuth_deg) / spread_deg
        shadow *= 360 / (ROOT_TAU * spread_deg) * math.exp(-(deviation**2) / 2)
    return round(shadow, 1) + 0.1


def _follows(onset: Onset, earlier: Onset) -> bool:
    is_soon = onset.time_ns - earlier.time_ns < _P_CODA_NS
    is_no_leap = (onset.snr or 0) < _LEAP * (earlier.snr or 0)
    return (
        (_may_grow_into(earlier, onset) or (is_soon and is_no_leap))
        and _is_as_slow(onset, earlier)
        and _comes_from(onset, earlier.backazimuth_deg, earlier.backazimuth_error_deg)
    )


def _is_as_slow(onset: Onset, earlier: Onset) -> bool:
    # A small array measures slowness too poorly to tell a coda from a new wave by it.
    error_s_km = math.hypot(*(o.slowness_error_s_km for o in (onset, earlier) if o.slowness_s_km))
    apart_s_km = abs((onset.slowness_s_km or 0) - (earlier.slowness_s_km or 0))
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
    allowed_deg = 2.5 * math.hypot(onset.backazimuth_error_deg, error_deg, _SCATTER_DEG)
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
        and _comes_from(onset, earlier.backazimuth_deg, earlier.backazimuth_error_deg)
    )


def as_coda(
    onset: Onset, origin: Origin, arrivals: Sequence[Arrival], coda: Sequence[Arrival]
) -> tuple[Arrival, float] | None:
    """Return an onset as a coda arrival of an event, with its shadow, or None if it is not one."""
    here = [each for each in arrivals if each.onset.station.name == onset.station.name]
    earlier = [each.onset for each in here if each.onset.time_ns < onset.time_ns]
    known = next((each for each in here if each.backazimuth_residual_deg is not None), None)
    if not earlier or known is None:
        return None
    towards_deg = (known.onset.backazimuth_deg or 0) - (known.backazimuth_residual_deg or 0)
    if not _comes_from(onset, towards_deg):
        return None
    if known.distance_deg < _REGIONAL_DEG:
        fastest, slowest = _P_TRAIN_KM_S if is_p(onset.phase) else _S_TRAIN_KM_S
        travel_s = max((onset.time_ns - origin.time_ns) / SECOND_NS, 1e-3)
        is_inside = slowest < known.distance_deg * KM_PER_DEG / travel_s < fastest or any(
            _has_faded_from(onset, each, _REGIONAL_FADE_S) for each in earlier
        )
    else:
        earlier += [each.onset for each in coda if _may_grow_into(earlier[0], each.onset)]
        is_inside = any(may_be_coda_of(onset, each) for each in earlier)
    if not is_inside:
        return None
    from_deg = onset.backazimuth_deg
    residual_deg = None if from_deg is None else wrap_deg(from_deg - towards_deg)
    phase = "tx" if onset.phase == "unknown" else "Px" if is_p(onset.phase) else "Sx"
    arrival = Arrival(onset, phase, known.distance_deg, known.azimuth_deg, None, residual_deg)
    return arrival, max(_shadow(onset, each, towards_deg) for each in earlier)
