"""An NDC's files, made by its own intake and archiver from frames that a test composes."""

from fractions import Fraction

from ndc.archive.archiver import Archiver
from ndc.receiver.intake import Intake
from ndc.settings import NdcSettings
from ndc.sources import Sources
from station import ChannelId
from station.cd11.data import build_data_frame
from station.cd11.subframe import Subframe
from station.metadata.geometry import Sensor
from station.metadata.writing import write_sensors
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.runtime.settings import load_settings
from station.times import SECOND_NS
from tests.support.builders import block

CHANNELS = "XX.A0..BHZ", "XX.A0..BHN", "XX.A1.00.BHZ"


class Centre:
    def __init__(self, folder, keys, trust, more=""):
        self.config = folder / "ndc.toml"
        self.config.write_text(
            f'[[station]]\nname = "XARR"\nnetwork = "XX"\ninventory = "stations.xml"\n{more}'
        )
        sensors = [
            Sensor(channel, 60 + n / 100, 10, 250, Fraction(20), 0, dip_deg, 0.0189)
            for channel, n, dip_deg in zip(
                map(ChannelId.parse, CHANNELS), (0, 0, 1), (-90, 0, -90), strict=True
            )
        ]
        write_sensors(sensors, folder / "stations.xml")
        self.settings = load_settings(self.config, NdcSettings)
        self.station, self.keys = self.settings.stations[0], keys
        self.now_ns = self.sequence = 0
        store = self.settings.store_of(self.station)
        self.intake = Intake(self.station, Disk(), store, trust, lambda: self.now_ns)

    def frame(self, blocks, unsigned=()):
        self.sequence += 1
        subframes = [
            Subframe.build(b, None if b in unsigned else self.keys.signer(b.channel.site))
            for b in blocks
        ]
        start_ns, end_ns = min(b.start_ns for b in blocks), max(b.end_ns for b in blocks)
        key = self.keys.station_key
        return build_data_frame("XARR", self.sequence, start_ns, end_ns - start_ns, subframes, key)

    def receive(self, blocks, delay_s=2, unsigned=()):
        self.now_ns = max(each.end_ns for each in blocks) + delay_s * SECOND_NS
        self.intake.take(self.frame(blocks, unsigned))

    def receive_at(self, *starts_s):
        """Ten seconds of every channel for each."""
        for start_s in starts_s:
            self.receive([block(start_s, channel=each) for each in CHANNELS])
        self.intake.commit(0)
        return self

    def archive(self, then_crash=False):
        self.intake.commit(0)
        archiver = Archiver(self.settings, self.station, Disk(), Problems("archive"))
        while archiver.step(0):
            pass
        if then_crash:
            archiver.history_writer.save()
        else:
            archiver.close()
        return self

    @property
    def sources(self):
        return Sources(self.settings)
