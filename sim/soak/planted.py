"""Bugs that can be planted in the services, and that the soak must catch."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any
from unittest.mock import patch

from concentrator.acquisition import Acquisition
from concentrator.numbering import Numbering
from ndc.archive.day_file import DayFile
from ndc.archive.written_files import WrittenFiles
from ndc.processing.array_detection import ArrayDetectionTask
from ndc.receiver.expired_frames import ExpiredFrames
from ndc.receiver.numbers import StationNumbers
from ndc_link.backlog import Backlog
from ndc_link.remote.command_files import CommandFiles
from sim.soak.faults import disk_of
from sim.virtual.world import World


@dataclass(frozen=True)
class PlantedBug:
    """A change to the services, and the faults under which it does harm."""

    plant: Callable[[World], AbstractContextManager[Any]]
    shown_by: tuple[str, ...]
    needs_detector: bool = False


def _replacing(*changes: tuple[type, str, Callable[..., Any]]) -> Callable[[World], ExitStack]:
    """Return what puts other functions in place of some methods."""

    def plant(world: World) -> ExitStack:
        patches = ExitStack()
        for owner, name, replacement in changes:
            patches.enter_context(patch.object(owner, name, replacement))
        return patches

    return plant


def _pretend_to_sync(world: World) -> AbstractContextManager[Any]:
    return patch.object(disk_of(world.ndc), "pretends_to_sync", lambda p: p.suffix == ".frames")


def _never_sync_journal(world: World) -> AbstractContextManager[Any]:
    return patch.object(disk_of(world.station), "pretends_to_sync", lambda path: True)


@contextmanager
def _discard_while_disk_fails(world: World) -> Iterator[None]:
    take, disk = Acquisition.take, disk_of(world.station)
    unable = {c for unit in world.plan.digitizers if unit.resends == "never" for c in unit.channels}

    def take_some(self: Acquisition, now_ns: int) -> Iterator[Any]:
        is_failing = disk.is_read_only or disk.free_bytes is not None
        return (each for each in take(self, now_ns) if not (is_failing and each.channel in unable))

    with patch.object(Acquisition, "take", take_some):
        yield


def _count_on(self: Numbering, random: Any, last_known: int | None) -> None:
    self.next = random.randrange(2**40) if last_known is None else last_known + 1


def _believe_acknack(self: Backlog, arrived: Any, now_ns: int) -> None:
    self.acknowledged |= self.claimed


def _find_by_number(self: StationNumbers, frame: Any) -> int | None:
    return int(frame.sequence) if frame.sequence in self.acknowledged() else None


PLANTED_BUGS = {
    "ack-before-sync": PlantedBug(_pretend_to_sync, ("ndc_power_cut_and_station_disk_full",)),
    "station-never-syncs": PlantedBug(_never_sync_journal, ("station_power_cut", "link_outage")),
    "discard-while-disk-fails": PlantedBug(_discard_while_disk_fails, ("station_disk_read_only",)),
    "reuse-numbers": PlantedBug(
        _replacing((Numbering, "__init__", _count_on)), ("station_restored",)
    ),
    "believe-strangers": PlantedBug(
        _replacing(
            (Backlog, "confirm", _believe_acknack),
            (StationNumbers, "is_station", lambda *_: True),
            (StationNumbers, "learn_offer", lambda *_: None),
        ),
        ("stranger_takes_numbers",),
    ),
    "repeats-by-number": PlantedBug(
        _replacing((StationNumbers, "find", _find_by_number)), ("foreign_station_restart",)
    ),
    "store-replays": PlantedBug(
        _replacing(
            (ExpiredFrames, "__contains__", lambda *_: False),
            (StationNumbers, "may_be_replay", lambda *_: False),
        ),
        ("stranger_replays", "ndc_disk_full"),
    ),
    "trust-the-cursor": PlantedBug(
        _replacing((WrittenFiles, "short", lambda _: []), (WrittenFiles, "update", lambda *_: [])),
        ("ndc_restored_file_by_file",),
    ),
    "archive-twice": PlantedBug(
        _replacing((DayFile, "_new_parts", lambda _, block, __: [block])), ("ndc_kill",)
    ),
    "forget-commands": PlantedBug(
        _replacing((CommandFiles, "ids", lambda _: [])),
        ("command_replayed_after_a_restart", "station_kill"),
    ),
    "skip-back-fill": PlantedBug(
        _replacing((ArrayDetectionTask, "_detect_late", lambda *_: False)),
        ("link_outage", "ndc_disk_read_only"),
        needs_detector=True,
    ),
}
