"""Judging each watched site's limit against the present time."""

from typing import NamedTuple

import numpy as np

from ndc.health import HealthFinding, Level, duration
from ndc.threshold.limits import NdcLimits
from seismology.threshold.settings import WatchedSite
from seismology.threshold.traces import LATEST_S, NOISE_MEMORY_S
from station.times import SECOND_NS

DELAY_S = 120
"""The time for the frames to come, and for the task's next round."""
_MOSTLY = 0.9
_LONGEST_GRACE_S = 1800


class SiteState(NamedTuple):
    """How a watched site's limit has been of late."""

    finding: HealthFinding
    magnitude: float | None = None
    """Its median, if it had one for most of the time."""


NOT_CHECKED = SiteState(HealthFinding(Level.UNKNOWN, "not checked"))


def complete_until_s(limits: NdcLimits, site: WatchedSite, now_s: int) -> int:
    """Return the origin time up to which a site's stations have had time to report."""
    with limits.store() as store:
        recent = store.levels(site, range(now_s - NOISE_MEMORY_S, now_s), limits.station_names)
    return now_s - DELAY_S - max((s.lead_s + s.window_s for s in recent), default=LATEST_S)


def site_state(limits: NdcLimits, site: WatchedSite, now_ns: int, started_ns: int) -> SiteState:
    """Judge the last origin times that can be known. No limit counts as too high a one."""
    end_s, length_s = complete_until_s(limits, site, now_ns // SECOND_NS), 60 * site.alarm_after_min
    magnitudes = (trace := limits.trace(site, range(end_s - length_s, end_s), 1)).highest
    unknown, span = np.isnan(magnitudes).mean(), duration(length_s)
    median = None if unknown >= 0.5 else float(np.median(np.nan_to_num(magnitudes, nan=np.inf)))
    if median is None:
        text = f"no limit for {_share(unknown)} of {span}"
    else:
        text = (
            f"mb {median:.1f} over {span}"
            + f", and no limit for {_share(unknown)} of it" * bool(unknown)
        )
    level = Level.UNKNOWN if median is None else Level.GOOD
    # A network that has shrunk to one station has lost what would show that one to be wrong.
    if 2 * trace.unchecked_s > trace.known_s and len(limits.station_names) > 1:
        level, text = Level.UNKNOWN, f"{text}, from one station whose gain is unchecked"
    if site.alarm_above is None:
        return SiteState(HealthFinding(level, text), median)
    high = (magnitudes > site.alarm_above).mean()
    # After a start, the traces may be missing only because they have yet to be made.
    is_new = (
        abs(now_ns - started_ns)
        < (min(length_s, _LONGEST_GRACE_S) + LATEST_S + DELAY_S) * SECOND_NS
    )
    if high:
        text += f"; above {site.alarm_above:g} for {_share(high)} of it"
    if high + unknown * (not is_new) >= _MOSTLY:
        level = Level.WARNING
    elif high + unknown >= 0.5:  # Neither raises an alarm, nor clears one.
        level = Level.UNKNOWN
    return SiteState(HealthFinding(level, text), median)


def _share(share: float) -> str:
    return f"{100 if share == 1 else min(max(round(100 * share), 1), 99)} %"
