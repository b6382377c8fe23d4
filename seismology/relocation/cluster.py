"""Placing all the events of a cluster, whose residuals together tell how good the times are."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import scipy

from seismology.events import CONFIDENCE_PERCENT, ELLIPSE_SCALE, Onset
from seismology.relocation.differences import EventTimes, least_error_share, times_from_picks
from seismology.relocation.event_fit import ErrorScales, EventFit, MasterFault, NotRelocatableError
from seismology.relocation.rays import MasterEvent, MasterRay
from seismology.relocation.results import RefusedEvent, RelocatedEvent, Relocation, offset_ellipse
from station.errors import InputError
from station.runtime.logs import some_names, warn

_ROUNDS = 3
_SCALE_STEP, _LARGEST_SCALE = 1.25, 30.0
_COARSE = 4
# The cost of each scale of the slownesses' errors.
_SLOWNESS_COSTS = {1.0: 0.0, 0.5: 3.0, 2.0: 4.0, 0.2: 6.0, 0.03: 9.0}
# Times worse than this are seldom used for relocating, so one bad time is likelier than they are.
_POOR_S, _POOR_TIMES_COST = 0.1, 4.0
# So many times are plenty to measure their errors by.
_ENOUGH_TIMES = 400
# The master's errors are in every event, so more events add no more than this to one's freedom.
_MOST_FREEDOM_RATIO = 3
_MASTERS_SHARE = 0.6
_SAME_LATENESS_SHARE = 0.1
_MISPLACED_DEVIATION = 4.0


def relocate_picks(
    master: MasterEvent, picks: Mapping[str, Sequence[Onset]], hold_depth: bool = False
) -> Relocation:
    """Place events by their picks, among which are the master's. Raises InputError."""
    origin_ns = master_origin_ns(master, picks)
    events = times_from_picks(master, picks)
    return relocate(master, origin_ns, events, hold_depth, least_error_share(picks))


def master_origin_ns(master: MasterEvent, picks: Mapping[str, Sequence[Onset]]) -> int:
    """Return the master's origin time, and warn if its picks do not fit its place."""
    if master.id not in picks:
        raise InputError(f"the master {master.id} is not among {some_names(list(picks))}")
    if (origin_ns := master.origin_ns(picks[master.id])) is None:
        raise InputError(f"the master {master.id} has no pick of a phase that has a travel time")
    if master.misfit(picks[master.id]) > _MISPLACED_DEVIATION:
        warn(
            f"The picks of {master.id} do not fit a source at latitude {master.latitude_deg:g}, "
            f"longitude {master.longitude_deg:g} and {master.depth_km:g} km deep. If that place "
            "is wrong, so is every offset"
        )
    return origin_ns


def relocate(
    master: MasterEvent,
    origin_ns: int,
    events: Sequence[EventTimes],
    hold_depth: bool = False,
    least_share: float = 1.0,
) -> Relocation:
    """Place each event that can be placed, and give the reason for each other.

    The times' errors are scaled to fit the residuals, but by no less than `least_share`.
    """
    reasons = {each.id: each.refusal for each in events if each.refusal}
    fits: list[EventFit] = []
    for event in (each for each in events if not each.refusal):
        try:
            fits.append(EventFit(master, event))
        except NotRelocatableError as error:
            reasons[event.id] = str(error)
    settled, scales, late_s = fits, ErrorScales(), dict[MasterRay, float]()
    for number in range(_ROUNDS):
        scales = _likeliest_scales(settled or fits, least_share)
        settled = _each_that_can(
            fits, partial(EventFit.settle, scales=scales, hold_depth=hold_depth), {}
        )
        if number == _ROUNDS - 2:
            late_s = _bad_master_times(settled)
            faults = _by_clock(late_s)
            for fit in fits:
                fit.distrust(faults)
    widening = _widening(settled, scales, least_share)
    cluster_km = float(np.median([math.hypot(*f.offset_km[:2]) for f in settled] or [0]))
    placed = [RelocatedEvent(master.id, np.zeros(3), offset_ellipse(np.zeros((2, 2))), None, 0)]
    _each_that_can(
        fits,
        lambda fit: placed.append(fit.result(scales, widening, cluster_km, hold_depth)),
        reasons,
    )
    refused = [RefusedEvent(e.id, reasons[e.id], e.left_out) for e in events if e.id in reasons]
    named = {str(ray): round(each, 4) for ray, each in late_s.items()}
    return Relocation(master, origin_ns, placed, refused, named)


def _each_that_can(
    fits: Sequence[EventFit], step: Callable[[EventFit], None], reasons: dict[str, str]
) -> list[EventFit]:
    """Take a step with each fit, note why it fails for some, and return the others."""
    done = []
    for fit in fits:
        try:
            step(fit)
        except NotRelocatableError as error:
            reasons[fit.event.id] = str(error)
        else:
            done.append(fit)
    return done


def _likeliest_scales(fits: Sequence[EventFit], least_share: float) -> ErrorScales:
    """Find the sizes of the errors with which the times of the usual event are likeliest."""
    total = sum(len(each.event.times) for each in fits)
    sample = fits[:: max(min(total // _ENOUGH_TIMES, len(fits) // 3), 1)]
    count = math.ceil(math.log(_LARGEST_SCALE / least_share, _SCALE_STEP))
    usual_s = float(np.median([time.error_s for each in fits for time in each.event.times] or [1]))
    costs: dict[tuple[int, float], list[float]] = {}

    def best(steps: range, factors: Sequence[float]) -> tuple[int, float]:
        for key in ((step, factor) for step in steps for factor in factors):
            if key not in costs and 0 <= key[0] <= count:
                scales = ErrorScales(least_share * _SCALE_STEP ** key[0], key[1])
                costs[key] = [each.cost(scales) for each in sample]
        table = np.array(list(costs.values()))
        # An event whose times are all bad must not set the errors of the others.
        excess = np.minimum(table - table.min(axis=0), [3 * len(f.event.times) for f in sample])
        # All events see the same slownesses, so their evidence about those does not add up.
        priors = np.array([_SLOWNESS_COSTS[factor] for _, factor in costs])
        totals = excess.sum(axis=1) + priors * max(len(sample) / 2, 1)
        errors_s = usual_s * least_share * _SCALE_STEP ** np.array([step for step, _ in costs])
        totals += _POOR_TIMES_COST * np.log(
            np.maximum(errors_s / max(_POOR_S, usual_s * least_share), 1)
        )
        factor = list(costs)[int(totals.argmin())][1]
        # Where the slownesses' errors hide those of the times, these may still be that large.
        likely = (key for key, own in zip(costs, totals, strict=True) if own < totals.min() + 1)
        return max(key for key in likely if key[1] == factor)

    if not fits:
        return ErrorScales()
    # At the master the slownesses have no effect, and before the first fit all events are there.
    factors = list(_SLOWNESS_COSTS) if any(each.offset_km.any() for each in fits) else [1.0]
    step, _ = best(range(0, count + 1, _COARSE), factors[:1] + factors[1:][-1:])
    step, factor = best(range(step - _COARSE, step + _COARSE + 1, 2), factors)
    step, factor = best(range(step - 1, step + 2), [factor])
    return ErrorScales(least_share * _SCALE_STEP**step, factor)


def _widening(fits: Sequence[EventFit], scales: ErrorScales, least_share: float) -> float:
    """Return the factor on a variance that makes up for its being estimated, by Fisher's F."""
    freedoms = [each.freedom for each in fits] or [0]
    freedom = min(sum(freedoms), _MOST_FREEDOM_RATIO * max(freedoms))
    if least_share >= 1 and scales.times < 2:
        return 1.0  # The given errors hold.
    quantile = scipy.special.fdtri(2, max(freedom, 1), CONFIDENCE_PERCENT / 100)
    return float(2 * quantile / ELLIPSE_SCALE**2)


def _bad_master_times(fits: Sequence[EventFit]) -> dict[MasterRay, float]:
    """Return how late the master is on each ray that most events find bad by the same amount."""
    seen: dict[MasterRay, list[tuple[float, bool]]] = defaultdict(list)
    for fit in fits:
        for time, *own in zip(fit.event.times, fit.residuals_s, fit.is_bad, strict=True):
            seen[time.ray].append((own[0], own[1]))
    late_s = {}
    for ray, own_times in seen.items():
        usual_s = float(np.median([residual_s for residual_s, _ in own_times]))
        alike = sum(bad and abs(each_s - usual_s) < abs(usual_s) / 2 for each_s, bad in own_times)
        if alike >= max(2, _MASTERS_SHARE * len(own_times)):
            late_s[ray] = -usual_s
    return late_s


def _by_clock(late_s: Mapping[MasterRay, float]) -> list[MasterFault]:
    """Join a station's times that are equally late, since the time between them still holds."""
    faults = []
    for station in dict.fromkeys(ray.station for ray in late_s):
        own = {ray: each for ray, each in late_s.items() if ray.station == station}
        usual_s = float(np.median(list(own.values())))
        if np.ptp(list(own.values())) < _SAME_LATENESS_SHARE * abs(usual_s):
            faults.append(MasterFault(tuple(own), usual_s))
        else:
            faults += [MasterFault((ray,), each) for ray, each in own.items()]
    return faults
