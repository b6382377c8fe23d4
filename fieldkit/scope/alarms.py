"""What is wrong with a sensor's samples, in words."""

import time
from collections.abc import Iterator

from fieldkit.scope.health import length_in_words
from fieldkit.scope.history import RecentSamples, runs_between
from fieldkit.scope.session import ScopeSession, WatchedSensor
from station.times import SECOND_NS, iso

_FLAT_FOR_NS, _CLIPPED_WITHIN_NS = 2 * SECOND_NS, 10 * SECOND_NS
_FEWEST_TO_LOOK_FLAT = 20
_JUMP_TELLS_FOR_S = 120
_CLOCKS_AGREE_S = 30


def line_alarm(session: ScopeSession, sensor: WatchedSensor) -> str | None:
    """Say for how long and why none of a sensor's channels has come, or return None if one does."""
    histories = [session.histories[each] for each in sensor.channels]
    fault = session.units[sensor.unit].fault
    # A station's own account of a fault may be a second old, and so older than these samples.
    is_cut = fault and all(session.now_s - each.arrived_s > 2 for each in histories)
    if not is_cut and not all(each.is_silent(session.now_s) for each in histories):
        return None
    heard_s = max((each.arrived_s for each in histories if each.newest), default=None)
    length = length_in_words(int(session.now_s - (session.began_s if heard_s is None else heard_s)))
    if (command := session.commands.get(sensor.unit)) and command.ended_s is None:
        fault = "the digitizer is at a command"
    waited = f"NO DATA YET after {length}" if heard_s is None else f"NO DATA for {length}"
    return f"{waited}: {fault}" if fault else waited


def channel_alarm(history: RecentSamples, clip_counts: int, now_s: float) -> str | None:
    """Return NO DATA, CLIPPED or FLAT if that is how a channel stands now, before any filter."""
    if (newest := history.newest) is None or history.is_silent(now_s):
        return "NO DATA"
    runs = runs_between(history.pieces, newest.end_ns - _CLIPPED_WITHIN_NS, newest.end_ns)
    if any(r.samples.max() >= clip_counts or r.samples.min() <= -clip_counts for r in runs):
        return "CLIPPED"
    if not runs:
        return None
    last = runs[-1].between(newest.end_ns - _FLAT_FOR_NS, newest.end_ns).samples
    # Mass positions and other slow channels may rightly stand still.
    return "FLAT" if len(last) >= _FEWEST_TO_LOOK_FLAT and last.min() == last.max() else None


def sample_alarms(session: ScopeSession, sensor: WatchedSensor) -> Iterator[str]:
    """Yield all that is wrong with a sensor's samples and their times, the worst first."""
    if alarm := line_alarm(session, sensor):
        yield alarm
        return
    histories = {each.channel: session.histories[each] for each in sensor.channels}
    clip_counts = session.clip_counts(sensor.unit)
    alarms = {c: channel_alarm(each, clip_counts, session.now_s) for c, each in histories.items()}
    for alarm in "NO DATA", "CLIPPED", "FLAT":
        if codes := [code for code in alarms if alarms[code] == alarm]:
            yield f"{alarm}: {', '.join(codes)}"
    latest = max(histories.values(), key=lambda each: each.newest_s)
    if latest.newest is not None:
        arrived_s = time.time() - (session.now_s - latest.newest_s)
        if abs(ahead_s := latest.newest.end_ns / SECOND_NS - arrived_s) > _CLOCKS_AGREE_S:
            way, date = "ahead of" if ahead_s > 0 else "behind", iso(latest.newest.end_ns)[:10]
            yield (
                f"TIME is {length_in_words(abs(ahead_s))} {way} this computer's ({date}). "
                "One of the two clocks is wrong"
                + ", or old data is being sent" * (ahead_s < 0)
                + "."
            )
    jumps = [each.jump for each in histories.values() if each.jump]
    if jumps := [each for each in jumps if session.now_s - each.seen_s < _JUMP_TELLS_FOR_S]:
        by_s, seen_s = max(jumps, key=lambda each: each.seen_s)
        way, ago = "forward" if by_s > 0 else "back", length_in_words(int(session.now_s - seen_s))
        yield f"TIME JUMPED {way} by {length_in_words(abs(by_s))}, {ago} ago."
