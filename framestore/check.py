"""Reading every byte of a store to say what state it is in. Only its writer repairs it."""

from pathlib import Path
from typing import Any

from framestore.layout import Layout
from framestore.outages import OutageLog
from framestore.segment import Segment, read_index, scan_segment
from station.runtime.disk import Disk
from station.times import SECOND_NS, iso


def check_store(disk: Disk, folder: Path) -> dict[str, Any]:
    """Read a whole store, and return its extent, gaps, outages and damage as JSON data.

    Each damaged segment is marked as suspect, for the writer to salvage.
    """
    layout = Layout(disk, folder)
    whole, used_bytes, problems = Segment(0), 0, []
    numbers = layout.segment_numbers(even_if_missing=True)
    for number in numbers:
        indexed = read_index(layout, number)
        found = scan_segment(layout, number)
        whole.include(found.entries)
        used_bytes += found.size
        unreadable = set(indexed.entries if indexed else ()) - set(found.entries)
        # The writer may have expired the segment meanwhile.
        still_exists = disk.size(layout.index(number)) or disk.size(layout.segment(number))
        if (unreadable or found.damaged_bytes > found.torn_bytes) and still_exists:
            layout.suspect(number)
            problems.append(
                f"{layout.segment(number)}: damaged; {len(found.entries)} frames are good"
                + (f" and {len(unreadable)} are not" if indexed else "")
            )
    times_ns = whole.times_ns
    return {
        "store": str(folder),
        "segments": len(numbers),
        "frames": whole.ids.size,
        "bytes": used_bytes,
        "start": iso(times_ns.lowest) if times_ns else None,
        "end": iso(times_ns.highest + 1) if times_ns else None,
        "seconds_held": times_ns.size // SECOND_NS,
        "gaps": [{"start": iso(start), "end": iso(end)} for start, end in times_ns.gaps()],
        "outages": [outage.as_json() for outage in OutageLog(disk, folder).read()],
        "set_aside": [str(layout.damaged / name) for name in disk.names(layout.damaged)],
        "problems": problems,
    }
