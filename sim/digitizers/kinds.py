"""Fitting each site of an array with a digitizer."""

from collections.abc import Iterable, Sequence
from enum import StrEnum

from ndc.scaffold import by_site, gcf_streams
from sim.digitizers.digitizer import Digitizer
from sim.digitizers.dm24_scream import ScreamDm24
from sim.digitizers.dm24_serial import SerialDm24
from station.channels import ChannelId
from station.samples import SampleBlock


class Kind(StrEnum):
    GURALP_SERIAL = "guralp-serial"
    GURALP_SCREAM = "guralp-scream"


def fit_digitizers(
    kind: Kind, channels: Sequence[ChannelId], gps_rollovers: int = 0
) -> list[Digitizer]:
    digitizers: list[Digitizer] = []
    for number, (site, members) in enumerate(by_site(channels).items()):
        streams = gcf_streams(number, members)
        unit = (
            SerialDm24(site, streams)
            if kind is Kind.GURALP_SERIAL
            else ScreamDm24(site, streams, live="tcp" if number % 3 == 2 else "udp")
        )
        unit.gps_rollovers = gps_rollovers
        digitizers.append(unit)
    return digitizers


def digitize(digitizers: Iterable[Digitizer], blocks: Sequence[SampleBlock]) -> None:
    for digitizer in digitizers:
        digitizer.sample(block for block in blocks if block.channel in digitizer.channels)
