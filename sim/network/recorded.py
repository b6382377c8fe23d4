"""A station's signed frames and a whole NDC, without digitizers or a link between them.

That is quick enough for months of data.
"""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Self

from framestore import FrameStore, StoredFrame
from ndc.receiver.core import Ndc
from ndc.receiver.numbers import Provider
from ndc.settings import NdcSettings
from ndc.status import NdcStatus
from ndc.worker_setup import worker_specs
from ndc.workers.protocol import NETWORK
from sim.virtual.world import Ground
from station.cd11.data import build_data_frame, nominal_span_ns
from station.cd11.frame import Frame
from station.cd11.subframe import Subframe
from station.cd11.trust import Trust
from station.keys.certificates import generate_key
from station.keys.key_folder import KeyFolder
from station.metadata.geometry import Sensor
from station.metadata.writing import write_sensors
from station.runtime.disk import Disk
from station.runtime.settings import load_settings
from station.times import SECOND_NS, seconds_to_ns

_FRAMES_AT_ONCE = 60


class RecordedStation:
    """A station with keys, whose frames are made straight from the ground's motion."""

    def __init__(self, folder: Path, name: str, sensors: Sequence[Sensor], ground: Ground) -> None:
        self.name, self.sensors, self._ground = name, sensors, ground
        self.trust = folder / "trust"
        for holder in {name, *(sensor.channel.site for sensor in sensors)}:
            generate_key(name, holder, folder / "keys", self.trust)
        self.keys = KeyFolder(folder / "keys", name).ring()

    def frames(self, start_ns: int, end_ns: int, frame_s: int = 10) -> Iterator[Frame]:
        """Yield the signed frames of a span. Each is numbered by its time."""
        frame_ns = frame_s * SECOND_NS
        gains = {sensor.channel: sensor.nm_per_count for sensor in self.sensors}
        for first_ns in range(start_ns, end_ns, _FRAMES_AT_ONCE * frame_ns):
            stop_ns = min(first_ns + _FRAMES_AT_ONCE * frame_ns, end_ns)
            blocks = self._ground(first_ns, stop_ns)
            for time_ns in range(first_ns, stop_ns, frame_ns):
                parts = (block.between(time_ns, time_ns + frame_ns) for block in blocks)
                subframes = [
                    Subframe.build(part, self.keys.signer(part.channel.site), gains[part.channel])
                    for part in parts
                ]
                number, key = time_ns // frame_ns, self.keys.station_key
                yield build_data_frame(self.name, number, time_ns, frame_ns, subframes, key)

    def write_ndc(self, folder: Path, more_settings: str = "") -> Path:
        """Write the files of an NDC for this station, and return its configuration's path."""
        folder.mkdir(parents=True, exist_ok=True)
        write_sensors(self.sensors, folder / "stations.xml", flat_to_acceleration=True)
        (config := folder / "ndc.toml").write_text(
            f'trust = "{self.trust}"\n[[station]]\nname = "{self.name}"\n'
            f'network = "{self.sensors[0].channel.network}"\ninventory = "stations.xml"\n'
            + more_settings,
            "utf-8",
        )
        return config


def write_store(frames: Iterable[Frame], folder: Path, budget_bytes: int = 10**11) -> Path:
    """Put frames into a new store, as a concentrator without a link does, and return its folder."""
    store = FrameStore(Disk(), folder, budget_bytes)
    for frame in frames:
        start_ns, end_ns = nominal_span_ns(frame)
        store.add(StoredFrame(frame, start_ns, end_ns, end_ns))
    store.close()
    return folder


class DirectNdc:
    """An NDC's receiver and workers in this process, on a clock that follows the frames."""

    def __init__(self, config: Path, now_ns: int = 0) -> None:
        self.settings = settings = load_settings(config, NdcSettings)
        self.now_ns = now_ns
        self.core = Ndc(settings, Trust.load(settings.trust), Disk(), lambda: self.now_ns)
        self.workers = {
            spec.name: spec.tasks() for spec in worker_specs(settings, Disk(), lambda: self.now_ns)
        }
        self.provider = Provider()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for tasks in self.workers.values():
            for task in tasks.values():
                task.close()
        self.core.close()

    def receive(self, frames: Iterable[Frame]) -> None:
        """Take each frame as if over the link, two seconds after its end, and work on it."""
        for frame in frames:
            self.now_ns = max(self.now_ns, nominal_span_ns(frame)[1] + SECOND_NS)
            self.core.intakes[frame.creator].take(frame, self.provider)
            self.wait(1)

    def wait(self, seconds: float, flush: bool = False) -> None:
        """Let some time pass, and then run every task until it has nothing to do."""
        self.now_ns += seconds_to_ns(seconds)
        self.core.step(self.now_ns)
        for tasks in self.workers.values():
            for task in tasks.values():
                while task.step(self.now_ns, flush):
                    pass

    def status(self) -> NdcStatus:
        """Return the status that the service would give."""
        own = self.core.status()
        stations = [
            each.model_copy(
                update={k: t[each.name].status() for k, t in self.workers.items() if each.name in t}
            )
            for each in own.stations
        ]
        shared = {name: t[NETWORK].status() for name, t in self.workers.items() if NETWORK in t}
        return own.model_copy(update={"stations": stations, **shared})
