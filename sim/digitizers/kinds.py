"""Fitting each site of an array with a digitizer."""

from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from fractions import Fraction

from drivers.guralp import gcf
from drivers.nanometrics import nmxp
from fieldkit.scaffold import by_site, gcf_streams
from sim.digitizers.centaur import Centaur
from sim.digitizers.digitizer import Digitizer
from sim.digitizers.dm24 import Dm24
from sim.digitizers.dm24_scream import ScreamDm24
from sim.digitizers.dm24_serial import SerialDm24
from sim.digitizers.nanometrics import DirectInstrument, Model, Taurus
from sim.digitizers.naqs_server import InstrumentBehindNaqs
from sim.digitizers.signing_unit import SigningUnit
from station.channels import ChannelId
from station.samples import SampleBlock

_CHANNELS_TO_A_UNIT = 6


class DigitizerKind(StrEnum):
    """A digitizer's protocol and line. `MIXED` takes all the others in turn."""

    GURALP_SERIAL = "guralp-serial"
    GURALP_SCREAM = "guralp-scream"
    NANOMETRICS_SERIAL = "nanometrics-serial"
    NANOMETRICS_NAQS = "nanometrics-naqs"
    NANOMETRICS_UDP = "nanometrics-udp"
    NANOMETRICS_NP = "nanometrics-np"
    SEEDLINK = "seedlink"
    CD11 = "cd11"
    MIXED = "mixed"

    @property
    def uses_gcf(self) -> bool:
        """Whether any of its units sends GCF, with that format's limits on rates and times."""
        return self in (
            DigitizerKind.GURALP_SERIAL,
            DigitizerKind.GURALP_SCREAM,
            DigitizerKind.MIXED,
        )

    def carries(self, rate_hz: Fraction) -> bool:
        """Tell whether its format can state a sample rate."""
        if self.uses_gcf:
            return rate_hz in gcf.RATE_CODES
        if self in (
            DigitizerKind.NANOMETRICS_SERIAL,
            DigitizerKind.NANOMETRICS_NAQS,
            DigitizerKind.NANOMETRICS_UDP,
        ):
            return rate_hz in nmxp.RATE_CODES
        # CD-1.1 states a rate only as the samples in a subframe's length.
        return (rate_hz * (1 if self is DigitizerKind.NANOMETRICS_NP else 10)).denominator == 1


SINGLE_KINDS = [kind for kind in DigitizerKind if kind is not DigitizerKind.MIXED]


def make_digitizer(
    kind: DigitizerKind, name: str, channels: Sequence[ChannelId], number: int = 0
) -> Digitizer:
    """Make a digitizer of a kind. `number` picks among the kind's models and transports."""
    serial, model = 100 + number % 1900, list(Model)[number % len(Model)]
    match kind:
        case DigitizerKind.GURALP_SERIAL:
            return SerialDm24(name, gcf_streams(number, channels))
        case DigitizerKind.GURALP_SCREAM:
            return ScreamDm24(
                name, gcf_streams(number, channels), live="tcp" if number % 3 == 2 else "udp"
            )
        case DigitizerKind.NANOMETRICS_SERIAL:
            bundle_count = (15, 19)[number % 2]
            return DirectInstrument(name, channels, serial, model, bundle_count=bundle_count)
        case DigitizerKind.NANOMETRICS_UDP:
            return DirectInstrument(name, channels, serial, model, over_udp=True)
        case DigitizerKind.NANOMETRICS_NAQS:
            return InstrumentBehindNaqs(name, channels, serial, model)
        case DigitizerKind.NANOMETRICS_NP:
            return Taurus(name, channels, serial)
        case DigitizerKind.SEEDLINK:
            return Centaur(name, channels, version=3 + number % 2)
        case DigitizerKind.CD11:
            return SigningUnit(name, channels, uses_dsa=number % 2 == 1)
        case DigitizerKind.MIXED:
            cycle, place = divmod(number, len(SINGLE_KINDS))
            return make_digitizer(SINGLE_KINDS[place], name, channels, number + cycle)


def fit_digitizers(
    kind: DigitizerKind, rates_hz: Mapping[ChannelId, Fraction], gps_rollovers: int = 0
) -> list[Digitizer]:
    """Make a digitizer for each site, or several where a site has more than six channels."""
    digitizers: list[Digitizer] = []
    for site, members in by_site(list(rates_hz)).items():
        for part, first in enumerate(range(0, len(members), _CHANNELS_TO_A_UNIT)):
            name, number = f"{site}-{part + 1}" if part else site, len(digitizers)
            channels, own_kind = members[first : first + _CHANNELS_TO_A_UNIT], kind
            in_turn = SINGLE_KINDS[number % len(SINGLE_KINDS)]
            fits = (in_turn.carries(rates_hz[each]) for each in channels)
            if kind is DigitizerKind.MIXED and not all(fits):
                own_kind = DigitizerKind.GURALP_SERIAL
            digitizers.append(unit := make_digitizer(own_kind, name, channels, number))
            if isinstance(unit, Dm24):
                unit.gps_rollovers = gps_rollovers
    return digitizers


def digitize(digitizers: Iterable[Digitizer], blocks: Sequence[SampleBlock]) -> None:
    """Hand each digitizer the blocks of its own channels."""
    by_channel: dict[ChannelId, list[SampleBlock]] = {}
    for block in blocks:
        by_channel.setdefault(block.channel, []).append(block)
    for digitizer in digitizers:
        digitizer.sample(block for each in digitizer.channels for block in by_channel.get(each, ()))
