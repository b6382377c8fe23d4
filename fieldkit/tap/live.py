"""Running a tap test on a feed of live samples."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from fieldkit.live.feed import Feed
from fieldkit.tap.guide import TapGuide
from station.errors import InputError
from station.renaming import Renames
from station.samples import SampleBlock

_ASK_EVERY_S = 0.2
_FIRST_SAMPLES_WITHIN_S = 40
_OTHERS_WITHIN_S = 15


def first_blocks(feed: Feed, renames: Renames) -> list[SampleBlock]:
    """Wait until every channel has sent samples, or those that will have had their time."""
    blocks: list[SampleBlock] = []
    deadline_s = time.monotonic() + _FIRST_SAMPLES_WITHIN_S
    while time.monotonic() < deadline_s:
        blocks += feed.take_blocks()
        awaited = {channel for unit in feed.units() for channel in unit.channels}
        if blocks:
            deadline_s = min(deadline_s, time.monotonic() + _OTHERS_WITHIN_S)
            # Slow channels are of no use here, and would take minutes.
            if all(c.channel[0] in "LVU" for c in awaited - {b.channel for b in blocks}):
                break
        time.sleep(_ASK_EVERY_S)
    if not blocks:
        cause = next((unit.fault for unit in feed.units() if unit.fault), "the line is silent")
        raise InputError(f"no samples came: {cause}")
    return _renamed(blocks, renames)


def follow(feed: Feed, guide: TapGuide, renames: Renames, say: Callable[[str], None]) -> None:
    """Pass samples to a guide until it is over, or until Ctrl-C."""
    with suppress(KeyboardInterrupt):
        while not guide.is_over:
            for words in guide.take(_renamed(feed.take_blocks(), renames), time.monotonic()):
                say(words)
            time.sleep(_ASK_EVERY_S)


def _renamed(blocks: list[SampleBlock], renames: Renames) -> list[SampleBlock]:
    return [replace(block, channel=renames.channel(str(block.channel))) for block in blocks]
