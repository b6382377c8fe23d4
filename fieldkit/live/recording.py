"""Recording the laptop's own digitizers into memory, for a check."""

import time
from collections.abc import Callable
from contextlib import suppress

from fieldkit.live.feed import Feed
from station.errors import InputError
from station.runtime.logs import warn
from station.samples import SampleBlock
from station.times import LATEST_NS, seconds_to_ns

_GIVE_UP_AFTER_S = 20
_MEMORY_READ_WITHIN_S = 30
_STEP_S = 0.1


def record_feed(
    feed: Feed, where: str, minutes: float, tell: Callable[[str], None]
) -> list[SampleBlock]:
    """Gather a feed's samples for some minutes. Ctrl-C ends it early, with what has come."""
    blocks: list[SampleBlock] = []
    starts_ns: list[int] = []
    early_count = 0
    began_s, told_minutes = time.monotonic(), 0
    with suppress(KeyboardInterrupt):
        while (gone_s := time.monotonic() - began_s) < 60 * minutes:
            if gone_s >= 60 * told_minutes:
                tell(
                    f"Recording: {told_minutes} of {minutes:g} minutes; Ctrl-C checks what has come"
                )
                told_minutes += 1
            blocks += (new := feed.take_blocks())
            if new and gone_s < _MEMORY_READ_WITHIN_S:
                starts_ns.append(max(each.end_ns for each in new) - seconds_to_ns(gone_s))
                early_count = len(blocks)
            if gone_s > _GIVE_UP_AFTER_S and not blocks and all(u.fault for u in feed.units()):
                break
            time.sleep(_STEP_S)
    # A unit's memory is read for its health, but its samples may be from before an unlock. The
    # least delayed block tells when the recording began by the unit's own clock.
    early = (each.between(max(starts_ns), LATEST_NS) for each in blocks[:early_count])
    blocks = [*filter(len, early), *blocks[early_count:], *feed.take_blocks()]
    faults = {u.name: u.fault.removesuffix("; trying again") for u in feed.units() if u.fault}
    if not blocks:
        raise InputError(f"{where}: no samples came: {next(iter(faults.values()), 'silence')}")
    for unit in feed.units():
        if unit.name in faults or unit.silent_s is None:
            warn(f"{unit.name} is not sending: {faults.get(unit.name, 'no samples came')}")
        elif unit.line_errors:
            warn(f"{unit.name}: errors on its line: {unit.line_errors:,}")
    return blocks
