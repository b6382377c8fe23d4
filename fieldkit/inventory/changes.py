"""Changes to channels from a time on: other instruments, a turn, a reversal, and an end."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from obspy.core import inventory as stationxml

from fieldkit.inventory.chains import Chain
from fieldkit.inventory.document import Document, channel_of, element_of
from fieldkit.inventory.epochs import EpochElement
from fieldkit.inventory.history import short_time
from fieldkit.inventory.instruments import Instruments, scaled
from station.channels import ChannelId
from station.errors import InputError
from station.metadata.gains import channel_gain, is_seismometer
from station.runtime.logs import some_names
from station.times import LATEST_NS, SECOND_NS

_REVERSED = "polarity reversed"


@dataclass
class Change:
    """A change to a document, from one time until another or for good."""

    document: Document
    from_ns: int
    until_ns: int = LATEST_NS
    notes: list[str] = field(default_factory=list)

    def channels(self, patterns: Sequence[str]) -> list[ChannelId]:
        """Return the channels in use at the start that patterns name.

        A pattern is a whole id, or `SITE`, `NET.SITE` or `SITE.CHA`, which name seismometers.
        """
        listed = list(self.document.channels())
        found: set[ChannelId] = set()
        for pattern in patterns:
            named = {name for name, _ in listed if is_named(name, pattern)}
            if not named:
                sites = some_names(sorted({name.site for name, _ in listed}), 12)
                raise InputError(f"{self.document.path}: has no {pattern}; its sites are {sites}")
            active = {n for n, e in listed if n in named and e.start_ns <= self.from_ns < e.end_ns}
            if not active:
                raise InputError(
                    f"{self.document.path}: {pattern} has no epoch at {short_time(self.from_ns)}; "
                    "'arraystation inventory show' lists its epochs"
                )
            if len({name.network for name in active}) > 1 and pattern.count(".") != 3:
                raise InputError(f"{pattern} is in several networks; write NET.STA.LOC.CHA")
            found |= active
        return sorted(found)

    def epochs(
        self, channel: ChannelId, aspect: Callable[[EpochElement], object]
    ) -> list[EpochElement]:
        """Split a channel's epochs at the change's ends, and return those that it applies to.

        A later epoch is among them until one has its own value for what is changed, or a gap.
        """
        first = self.document.epoch_at(channel, self.from_ns)
        run, old = [first], aspect(first)
        for later in self.document.epochs(channel):
            if not self.from_ns < later.start_ns < self.until_ns:
                continue
            if later.start_ns > run[-1].end_ns + 60 * SECOND_NS or aspect(later) != old:
                self.notes.append(
                    f"{channel}: the epochs from {short_time(later.start_ns)} have values of their "
                    "own, and are left as they are."
                )
                break
            run.append(later)
        run[0] = first.split(self.from_ns)
        if self.until_ns < run[-1].end_ns:
            run[-1].split(self.until_ns)
        return run

    def swap(self, patterns: Sequence[str], new: Instruments) -> None:
        """Record other instruments, gains or rates."""

        def aspect(epoch: EpochElement) -> object:
            chain = Chain.of(channel_of(epoch))
            return [
                part
                for part, is_changed in [
                    ((chain.sensor, chain.sensor_equipment), new.sensor or new.sensor_serial),
                    (chain.sensor, new.sensor_gain),
                    (chain.amplifier, new.preamp_gain or new.digitizer),
                    (chain.digitizer_equipment, new.digitizer or new.digitizer_serial),
                    (chain.digitizer, new.digitizer or new.uv_per_count or new.rate_hz),
                    (chain.stages, new.response),
                    (_sensitivity(epoch), not chain.stages),
                ]
                if is_changed
            ]

        for channel in self._one_instrument(patterns, bool(new.sensor or new.response)):
            run = self.epochs(channel, aspect)
            for epoch in run:
                try:
                    _swap(epoch, channel, new)
                except InputError as error:
                    raise InputError(f"{channel}: {error}") from None
            run[0].remark("instruments changed")

    def calibrate(self, patterns: Sequence[str], nm_per_count: float) -> None:
        """Record a measured gain at 1 Hz, which is put down to the sensor."""
        if not 1e-9 < nm_per_count < 1e9:
            raise InputError(f"--nm-per-count: {nm_per_count:g} is not a gain; it must be positive")
        for channel in self._one_instrument(patterns, True):
            run = self.epochs(channel, _sensitivity)
            for epoch in run:
                listed = channel_of(epoch)
                if not (_sensitivity(epoch) or Chain.of(listed).stages):
                    stated = stationxml.InstrumentSensitivity(1e9 / nm_per_count, 1, "M", "COUNTS")
                    listed.response = stationxml.Response(instrument_sensitivity=stated)
                if not (old := channel_gain(listed).nm_per_count):
                    raise InputError(f"{channel} has no usable gain to correct; use 'swap'")
                if stages := listed.response.response_stages:
                    listed.response.response_stages = scaled(stages, old / nm_per_count)
                if sensitivity := listed.response.instrument_sensitivity:
                    sensitivity.value = (sensitivity.value or 0) * old / nm_per_count
                epoch.put("Response", element_of(listed).find("{*}Response"))
            run[0].remark("gain measured")

    def reverse(self, patterns: Sequence[str], undo: bool = False) -> None:
        """Record that channels give the opposite sign."""
        for channel in self._one_instrument(patterns, True):
            now = self.document.epoch_at(channel, self.from_ns)
            if now.start_ns == self.from_ns and now.remarks[-1:] == [_REVERSED] and not undo:
                raise InputError(f"{channel} is reversed from then already; --undo takes that back")
            run = self.epochs(channel, _direction)
            for epoch in run:
                azimuth_deg, dip_deg = _direction(epoch)
                epoch.set_number("Azimuth", (azimuth_deg + 180 * (abs(dip_deg) != 90)) % 360)
                epoch.set_number("Dip", -dip_deg)
            run[0].remark("reversal taken back" if undo else _REVERSED)

    def turn(self, patterns: Sequence[str], azimuth_deg: float | None, by_deg: float) -> None:
        """Record that horizontals are turned clockwise by an angle, or the first to an azimuth."""
        sites: dict[str, dict[ChannelId, float]] = {}
        for channel in self._one_instrument(patterns, True):
            epoch = self.document.epoch_at(channel, self.from_ns)
            listed_deg, dip_deg = _direction(epoch)
            if abs(dip_deg) < 80:
                positive_deg = listed_deg + 180 * channel_gain(channel_of(epoch)).is_reversed
                sites.setdefault(str(channel)[:-1], {})[channel] = positive_deg
        if not sites:
            raise InputError(f"{', '.join(patterns)}: there is no horizontal channel to turn")
        for azimuths in sites.values():
            first, *others = sorted(azimuths, key=lambda each: each.channel[-1] not in "N1")
            if azimuth_deg is not None:
                if any((azimuths[each] - azimuths[first]) % 360 > 180 for each in others):
                    raise InputError(
                        f"{first} or its partner is listed as reversed, so one azimuth is "
                        "ambiguous; give --by, or name each channel with its own azimuth"
                    )
                by_deg = azimuth_deg - azimuths[first]
            for channel in azimuths:
                # A later reversal is on the same axis, and so turns too.
                run = self.epochs(channel, lambda each: round(_direction(each)[0] % 180, 6))
                for epoch in run:
                    epoch.set_number("Azimuth", round(_direction(epoch)[0] + by_deg, 6) % 360)
                run[0].remark("turned")

    def close(self, patterns: Sequence[str]) -> None:
        """End channels, and any station that then has none."""
        for channel in self.channels(patterns):
            epochs = self.document.epochs(channel)
            if epochs[-1].start_ns >= self.from_ns:
                raise InputError(
                    f"{channel} has an epoch from {short_time(epochs[-1].start_ns)}, "
                    "which would be lost; give a later time"
                )
            for epoch in (each for each in epochs if each.end_ns > self.from_ns):
                epoch.set_date("endDate", self.from_ns)
                if all(each.end_ns <= self.from_ns for each in epoch.parent.children("Channel")):
                    epoch.parent.set_date("endDate", self.from_ns)

    def _one_instrument(self, patterns: Sequence[str], is_sensors: bool) -> list[ChannelId]:
        """Return the channels for a change to instruments, leaving out a site's slow readings."""
        found = set()
        for pattern in patterns:
            named = self.channels([pattern])
            named = [each for each in named if is_seismometer(each.channel)] or named
            kinds = {(each.site, each.location, each.channel[1:2]) for each in named}
            is_ambiguous = len(kinds) > len({each.site for each in named})
            if is_sensors and is_ambiguous and pattern.count(".") != 3:
                raise InputError(
                    f"{pattern} has several sensors: {some_names([*map(str, named)], 9)}; "
                    f"name one's channels, as in '{str(named[0])[:-1]}?'"
                )
            found.update(named)
        return sorted(found)


def is_named(channel: ChannelId, pattern: str) -> bool:
    """Tell whether `SITE`, `NET.SITE`, `SITE.CHA` or an id names a channel. `*` and `?` work."""
    names = {
        0: [channel.site],
        1: [f"{channel.network}.{channel.site}", f"{channel.site}.{channel.channel}"],
        3: [str(channel)],
    }
    wanted = pattern.upper().replace(".--.", "..")
    return any(fnmatchcase(each.upper(), wanted) for each in names.get(pattern.count("."), []))


def _direction(epoch: EpochElement) -> tuple[float, float]:
    """Return the listed azimuth and dip, or those that the channel's code stands for."""
    azimuth_deg, dip_deg, component = epoch.number("Azimuth"), epoch.number("Dip"), epoch.code[-1:]
    if azimuth_deg is None:
        azimuth_deg = 90 if component in "E2X" else 0
    return azimuth_deg, dip_deg or (-90 if component == "Z" and not _is_crossed(epoch) else 0)


def _is_crossed(epoch: EpochElement) -> bool:
    """Tell whether a Z that is listed as level has one upright partner, and so is really level."""
    partners = [
        each
        for each in epoch.parent.children("Channel")
        if each.code[:-1] == epoch.code[:-1] and each.code[-1] != "Z"
        if each.start_ns <= epoch.start_ns < each.end_ns and abs(each.number("Dip") or 0) > 80
    ]
    return epoch.number("Dip") == 0 and len(partners) == 1


def _sensitivity(epoch: EpochElement) -> float | None:
    return epoch.number("Response/{*}InstrumentSensitivity/{*}Value")


def _swap(epoch: EpochElement, channel: ChannelId, new: Instruments) -> None:
    listed = channel_of(epoch)
    old = Chain.of(listed)
    if not (new.response or (new.sensor and new.digitizer)):
        if not (old.has_sensor and old.digitizer):
            raise InputError(
                "its response does not tell the sensor from the digitizer; give both, or a "
                "--response, or the new gain with 'inventory gain --nm-per-count'"
            )
        for text in (text for kind, text in channel_gain(listed).faults if kind == "sensitivity"):
            raise InputError(f"{text}; give both the sensor and the digitizer, or a --response")
    chain = new.chain(channel, epoch.start_ns, old, float(listed.sample_rate or 0))
    has_new_filters = new.response or new.digitizer
    rate_hz = new.rate_hz or listed.sample_rate or chain.rate_hz
    if not rate_hz:
        raise InputError("it has no sample rate; give --rate")
    if has_new_filters and not chain.serves(rate_hz):
        raise InputError(f"the new digitizer is for {chain.rate_hz:g} Hz; confirm that with --rate")
    made = copy.copy(listed)
    made.response = chain.response(rate_hz)
    made.sensor, made.data_logger = chain.sensor_equipment, chain.digitizer_equipment
    element = element_of(made)
    changed = {
        "Response": True,
        "Sensor": made.sensor != listed.sensor,
        "DataLogger": made.data_logger != listed.data_logger,
    }
    for tag in (tag for tag, is_changed in changed.items() if is_changed):
        epoch.put(tag, element.find("{*}" + tag))
    if rate_hz != listed.sample_rate:
        epoch.put("SampleRateRatio", None)
        epoch.set_number("SampleRate", rate_hz)
