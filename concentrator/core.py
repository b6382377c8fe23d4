"""The concentrator without its shell: blocks in from the drivers, signed frames out.

The order of writes is what makes it safe to cut the power at any instant:

1. A block goes into the journal before the resume point that passes it.
2. A frame's number is synced to the journal before the frame is stored.
3. The journal drops samples only once their frames are synced to the store.
"""

from collections.abc import Callable, Iterator
from random import Random
from typing import Any

from concentrator.acquisition import Acquisition
from concentrator.assembler import Assembler
from concentrator.buffer import Buffer
from concentrator.capture import Capture
from concentrator.cutter import Cutter, Signed
from concentrator.journal import Event, Journal
from concentrator.live_samples import LiveSamples
from concentrator.numbering import Numbering
from concentrator.remote.operators import Operator
from concentrator.remote.remote_access import RemoteAccess
from concentrator.settings import ConcentratorSettings
from concentrator.sizing import estimated_bytes_per_day
from concentrator.status import ConcentratorStatus
from concentrator.timeline import ChannelTimeline
from drivers.driver import Driver
from framestore import FrameStore, StoredFrame
from framestore.retention import report_small_budget
from framestore.segment import IndexEntry
from ndc_link.destinations import Destinations
from ndc_link.sender import Sender
from station.cd11.data import build_data_frame
from station.cd11.subframe import NOT_A_SENSOR, Subframe
from station.channels import ChannelId
from station.errors import InputError, reason
from station.keys.ring import KeyRing, Signer
from station.keys.tls import TlsFolder
from station.runtime.conversation import Backoff, Caller, Every
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.samples import SampleBlock
from station.times import MINUTE_NS, SECOND_NS, iso, seconds_to_ns

_SYNC_EVERY_NS = 10 * SECOND_NS


class Concentrator:
    """A station's whole path from drivers to senders, on whatever disk and clocks it is given."""

    def __init__(
        self,
        settings: ConcentratorSettings,
        keys: KeyRing,
        disk: Disk,
        random: Random,
        wall_clock: Callable[[], int],
        now_ns: int,
    ) -> None:
        self.settings = settings
        self.problems = Problems(settings.station)
        self.acquisition = Acquisition(settings, disk, wall_clock, self.problems, now_ns)
        self.store = FrameStore(disk, settings.store, settings.budget)
        self.live = LiveSamples()
        self._keys = keys
        self._wall_clock = wall_clock
        self._buffer = Buffer(self.store)
        signer = self.signer_at(wall_clock())
        tls = TlsFolder(settings.tls)
        senders = [
            Sender(settings.station, to, self._buffer, signer, self, tls)
            for to in settings.destinations
        ]
        self.destinations = Destinations(self.store.layout, senders)
        self.store.is_needed = lambda segment: not senders or self.destinations.is_owed(segment)

        self._cutter = Cutter(settings.frame_s * SECOND_NS, keys, self.acquisition.inventory)
        wait_ns = seconds_to_ns(settings.wait_s)
        self._assembler = Assembler(self._cutter, list(self._timelines), wait_ns, now_ns)
        self._journal = Journal(disk, settings.store)
        self._slow_blocks: list[SampleBlock] = []
        self._disk_retry = Backoff(SECOND_NS, MINUTE_NS)
        self._sync_timer = Every(_SYNC_EVERY_NS)
        self._assembly_timer = Every(SECOND_NS)
        self._maintenance_timer = Every(MINUTE_NS)

        self._numbering = Numbering(random, self._recover(now_ns))
        self.store.check_segments_present()
        self.destinations.keep_only(self.store.listed_ids())
        self._write(now_ns)
        self._set_up_drivers(self.drivers)
        self.remote = RemoteAccess(
            settings, self.acquisition, self._buffer, self.destinations, self.problems, now_ns
        )
        self.remote.report_with(self.status)

    @property
    def drivers(self) -> list[Driver]:
        """The digitizers' drivers, in the order of the configuration."""
        return self.acquisition.drivers

    @property
    def lines(self) -> list[Caller]:
        """Every line that the shell has to open: to the digitizers, and to the destinations."""
        return [line for driver in self.drivers for line in driver.lines] + self.destinations.lines

    @property
    def _timelines(self) -> dict[ChannelId, ChannelTimeline]:
        return {name: each.timeline for name, each in self.acquisition.channels.items()}

    def _set_up_drivers(self, drivers: list[Driver]) -> None:
        """Start the captures of new drivers, and check the budget against the configured rates."""
        for driver, table in zip(self.drivers, self.settings.digitizers, strict=True):
            if driver in drivers and table.capture is not None:
                Capture(driver, table, table.capture, self.store.layout.disk)
        rates_hz = self.acquisition.inventory.rates_hz(self._wall_clock())
        per_day = estimated_bytes_per_day(rates_hz.values(), self.settings.frame_s)
        report_small_budget(self.store, per_day)

    def reconfigure(self, settings: ConcentratorSettings, now_ns: int) -> None:
        """Apply new settings while running, or refuse them if one takes a restart.

        A digitizer whose table is the same keeps its driver, and so its line.
        """
        if fixed := self.settings.needing_restart(settings):
            raise InputError(f"nothing was changed: a new {fixed[0]} takes a restart")
        operators = list(map(Operator.read, settings.operators))
        self.step(now_ns)
        self._slow_blocks += self.acquisition.health.flush()
        before = self.drivers
        self.acquisition.reconfigure(settings)
        self.settings, self._cutter.inventory = settings, self.acquisition.inventory
        self.remote.reconfigure(settings, operators)
        self._set_up_drivers([driver for driver in self.drivers if driver not in before])

    def step(self, now_ns: int) -> None:
        """Take what the drivers have, close the frames that are due, and do periodic upkeep."""
        self.remote.orders.step()
        arrived = list(self.acquisition.take(now_ns))
        for samples in arrived:
            self._journal.note(samples)
            self._assembler.add(samples, now_ns)
        self.live.add(arrived, now_ns)
        self._slow_blocks += self.acquisition.health.step(now_ns, self._wall_clock())
        # A unit that waits for our acknack is not kept waiting for the next sync.
        is_awaited = any(isinstance(samples, Signed) for samples in arrived)
        if self._assembly_timer.is_due(now_ns) or arrived or self._slow_blocks:
            self.close_frames(now_ns, sync=is_awaited)
        if self._maintenance_timer.is_due(now_ns):
            self.store.maintain()
            self.acquisition.maintain(now_ns)
            self._record_gaps(now_ns)
            time_ns = self.acquisition.health.data_time_ns(now_ns) or self._wall_clock()
            for sender in self.destinations.senders:
                sender.sign_with(self.signer_at(time_ns))
            self.destinations.save()

    def issue_number(self) -> int:
        """Return the next number of the station's frame set."""
        return self._numbering.issue()

    def signer_at(self, time_ns: int) -> Signer:
        """Return the station's key for data of a time."""
        return self._keys.signer(self.settings.station, time_ns)

    def _take_slow_frame(self) -> Iterator[tuple[int, list[Subframe]]]:
        blocks, self._slow_blocks = self._slow_blocks, []
        if blocks:
            last_ns = max(block.time_of(len(block) - 1) for block in blocks)
            subframes = []
            for block in blocks:
                key = self._keys.signer(block.channel.site, block.start_ns)
                subframes.append(Subframe.build(block, key, sensor_type=NOT_A_SENSOR))
            yield last_ns - last_ns % self._cutter.frame_ns, subframes

    def close_frames(self, now_ns: int, everything: bool = False, sync: bool = False) -> None:
        """Build, number, store and offer the frames that are due, or with `everything` all.

        `sync` makes the journal durable even if no frame is due.
        """
        due = [*self._assembler.take_due(now_ns, everything), *self._take_slow_frame()]
        frame_ns, station = self._cutter.frame_ns, self.settings.station
        sequences = [self.issue_number() for _ in due]
        for sequence in sequences:
            self._journal.note(sequence)
        self._write_journal(now_ns, sync=sync or bool(due) or self._sync_timer.is_due(now_ns))
        for sequence, (start_ns, subframes) in zip(sequences, due, strict=True):
            key = self.signer_at(start_ns)
            frame = build_data_frame(station, sequence, start_ns, frame_ns, subframes, key)
            self._buffer.add(StoredFrame(frame, start_ns, start_ns + frame_ns, self._wall_clock()))
            self.destinations.offer(sequence, now_ns)
        self._write(now_ns)

    def _write_journal(self, now_ns: int, sync: bool) -> None:
        if sync and self._journal.has_unsynced:
            self._journal.note({"resume": self.acquisition.resume_points()})
            self._sync_timer.restart(now_ns)
        try:
            self._journal.write(sync)
        except OSError as error:
            self._disk_failed(error, now_ns)

    def _write(self, now_ns: int) -> None:
        """Store the new frames, and then renew the journal if it is long or broken."""
        if self._disk_retry.is_due(now_ns):
            try:
                self._buffer.write()
                if self._journal.needs_renewal:
                    self.store.layout.mark_format()
                    self._journal.renew(self._snapshot())
                self._disk_retry.succeeded()
            except OSError as error:
                self._disk_failed(error, now_ns)
        self._buffer.limit_memory()
        if self._journal.is_synced and not self._buffer.unwritten:
            for driver in self.drivers:
                driver.committed()

    def _disk_failed(self, error: OSError, now_ns: int) -> None:
        self._disk_retry.failed(now_ns)
        self.store.free_space(error)
        self.problems.report(
            "disk",
            f"{self.settings.store} cannot be written: {reason(error)}; "
            "frames are sent from memory until it can",
        )

    def _snapshot(self) -> Iterator[Event]:
        yield from self._cutter.blocks()
        yield {
            "resume": self.acquisition.resume_points(),
            # The release 0.1.0 needs the second key, after a roll-back.
            "numbering": {"next": self._numbering.next, "newest_data_ns": None},
            "unindexed": [[e.id, e.start_ns, e.end_ns] for e in self.store.unindexed()],
            "timelines": {str(c): timeline.snapshot() for c, timeline in self._timelines.items()},
        }

    def _recover(self, now_ns: int) -> int | None:
        """Take up what the journal holds, and return the highest number known to be used."""
        resume_points: dict[str, Any] = {}
        numbers = [self.store.held.highest] if self.store.held else []
        for event in self._journal.read():
            if isinstance(event, SampleBlock | Signed):
                self._assembler.add(event, now_ns)
                if channel := self.acquisition.channels.get(event.channel):
                    channel.timeline.recall(event)
            elif isinstance(event, int):
                numbers.append(event)
                if stored := self.store.load(event):
                    for subframe in stored.body.readable():
                        self._cutter.discard(subframe, now_ns)
            else:
                resume_points = event["resume"]
                numbers += filter(None, [event.get("numbering", {}).get("next")])
                self._restore(event)
        self.acquisition.resume(resume_points)
        return max(numbers, default=None)

    def _restore(self, state: dict[str, Any]) -> None:
        # Later frames need no such check: their samples are in the journal, and are framed again.
        self.store.check_present(
            IndexEntry(0, 0, number, start_ns, end_ns, 0)
            for number, start_ns, end_ns in state.get("unindexed", ())
        )
        for channel, timeline in self._timelines.items():
            if snapshot := state.get("timelines", {}).get(str(channel)):
                timeline.restore(snapshot)

    def _record_gaps(self, now_ns: int) -> None:
        for gap in self.acquisition.take_final_gaps(now_ns):
            self.store.outages.record(gap)
            message = f"{gap.channel}: no data from {iso(gap.start_ns)} to {iso(gap.end_ns)}"
            self.problems.report("gap", f"{message}; recorded as an outage")

    def close(self, now_ns: int) -> None:
        """Store the frames that are due, save what is acknowledged, and close the store.

        Unfinished subframes stay in the journal, and are finished after the next start.
        """
        self._slow_blocks += self.acquisition.health.flush()
        self.close_frames(now_ns, sync=True)
        self.destinations.save()
        self.store.close()

    def status(self) -> ConcentratorStatus:
        """Return the state of the digitizers, the store and the links."""
        return ConcentratorStatus(
            station=self.settings.station,
            samples_taken=sum(each.sample_count for each in self.acquisition.channels.values()),
            intervals_open=len(self._cutter.intervals),
            frames_in_memory=len(self._buffer.unwritten),
            store=self.store.status(),
            digitizers=self.acquisition.status(),
            destinations=[sender.status() for sender in self.destinations.senders],
            **self.problems.summary(),
        )
