"""The WAVEFORM product: samples from the archive, or signed subframes from the frame store."""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import groupby

from framestore import FrameReader
from ndc.archive.history.uptime import without_jitter
from ndc.archive.reading import Holding
from ndc.errors import Refusal
from ndc.serving.autodrm import encoding
from ndc.serving.autodrm.channels import ListedChannel, chosen, fixed, moment
from ndc.serving.autodrm.request import Product
from ndc.serving.codes import exactly
from ndc.settings import StationSettings
from ndc.sources import Sources
from station.cd11.subframe import Subframe
from station.channels import ChannelId, cd11_codes
from station.errors import FormatError
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.samples import SampleBlock, concatenate
from station.times import DAY_NS, HOUR_NS, SECOND_NS, span_ns

_Signed = tuple[SampleBlock, bytes]


class Waveforms:
    """The bytes of a WAVEFORM product, with an OUT2 line for each gap, made as they are read."""

    def __init__(self, sources: Sources, product: Product) -> None:
        assert product.window_ns is not None
        self._sources = sources
        self._product = product
        self._start_ns, self._end_ns = product.window_ns
        self._channels = list(chosen(sources, product, "*Z"))
        if not self._channels:
            raise Refusal(
                "no channel here matches STA_LIST, CHAN_LIST (by default *Z) and AUX_LIST"
            )
        wanted = [exactly(each.id, *product.window_ns) for each in self._channels]
        self._holdings = {each.channel: each for each in sources.find(wanted)}
        self.size_bytes = sum(h.estimated_bytes(time.time_ns()) for h in self._holdings.values())

    def __iter__(self) -> Iterator[bytes]:
        subformat = self._product.subformat
        yield f"DATA_TYPE WAVEFORM {self._product.version}:{subformat}\n".encode()
        sent: dict[ChannelId, RangeSet] = defaultdict(RangeSet)
        rates_hz: dict[ChannelId, Fraction] = {}
        for channel, run, lines in self._signed() if subformat == "CSF" else self._plain():
            headers = _wid2(channel, run, subformat) + self._sta2(channel, run.start_ns)
            yield f"{headers}DAT2\n".encode()
            yield from lines
            yield f"CHK2 {encoding.checksum(run.samples):8}\n".encode()
            # The window may open between two samples, and that is no gap.
            is_first = run.start_ns - self._start_ns < span_ns(1, run.rate_hz)
            sent[channel.id].add(self._start_ns if is_first else run.start_ns, run.end_ns)
            rates_hz[channel.id] = run.rate_hz
        for channel in self._channels:
            covered = without_jitter(sent[channel.id], rates_hz.get(channel.id, Fraction(1)))
            for start_ns, end_ns in RangeSet([(self._start_ns, self._end_ns)]) - covered:
                duration = fixed((end_ns - start_ns) / SECOND_NS, 11, 3)
                line = f"OUT2 {moment(start_ns)} {channel.codes} {duration}\n"
                yield (line + self._sta2(channel, start_ns)).encode()

    def _sta2(self, channel: ListedChannel, time_ns: int) -> str:
        if self._product.is_gse20:
            return ""
        epoch = channel.epoch_at(time_ns)
        position = f"{epoch.place()} {epoch.depth()}" if epoch else ""
        return f"STA2 {channel.id.network:9} {position:55}\n"

    def _plain(self) -> Iterator[tuple[ListedChannel, SampleBlock, Iterable[bytes]]]:
        """Yield each run of the archive's samples, with its channel and its encoded lines."""
        encode = encoding.cm6 if self._product.subformat == "CM6" else encoding.integers
        for channel in self._channels:
            if holding := self._holdings.get(channel.id):
                runs = (part for run in holding.runs() for part in channel.by_epoch(run))
                yield from ((channel, run, encode(run.samples)) for run in runs)

    def _signed(self) -> Iterator[tuple[ListedChannel, SampleBlock, Iterable[bytes]]]:
        """Yield each run of whole subframes as CSF. A part of one would have no signature."""
        for station, members in groupby(self._channels, lambda channel: channel.station):
            channels = {channel.id: channel for channel in members}
            reader = FrameReader(Disk(), self._sources.settings.store_of(station))
            for start_ns, end_ns in self._hours([self._holdings.get(name) for name in channels]):
                found = self._subframes(reader, station, channels, start_ns, end_ns)
                for run in _runs(found, channels):
                    whole = concatenate([block for block, _ in run])
                    lines = encoding.csf(b"".join(raw for _, raw in run))
                    yield channels[whole.channel], whole, lines

    def _hours(self, holdings: Sequence[Holding | None]) -> Iterator[tuple[int, int]]:
        for day in sorted({day for holding in holdings if holding for day in holding.files}):
            for hour_ns in range(day * DAY_NS, (day + 1) * DAY_NS, HOUR_NS):
                start_ns = max(hour_ns, self._start_ns)
                end_ns = min(hour_ns + HOUR_NS, self._end_ns)
                if start_ns < end_ns:
                    yield start_ns, end_ns

    def _subframes(
        self,
        reader: FrameReader,
        station: StationSettings,
        channels: dict[ChannelId, ListedChannel],
        start_ns: int,
        end_ns: int,
    ) -> list[_Signed]:
        """Return the accepted subframes that start in an hour.

        One that starts before the window belongs to the first hour.
        """
        codes, found = set(map(cd11_codes, channels)), {}
        for stored in reader.between(start_ns, end_ns):
            verdicts = stored.verdicts.subframes if stored.verdicts else ()
            subframes = stored.body.subframes if verdicts else []
            for each, verdict in zip(subframes, verdicts, strict=True):
                if not (isinstance(each, Subframe) and station.accepts(verdict)):
                    continue
                if (each.site, each.location, each.channel) in codes:
                    try:
                        block = each.to_block(station.network_of(each.site))
                    except FormatError:
                        continue
                    begins_ns = max(block.start_ns, self._start_ns)
                    if start_ns <= begins_ns < min(end_ns, block.end_ns):
                        found[each.raw] = block
        return [(block, raw) for raw, block in found.items()]


def _runs(
    subframes: list[_Signed], channels: dict[ChannelId, ListedChannel]
) -> Iterator[list[_Signed]]:
    run: list[_Signed] = []
    for each in sorted(subframes, key=lambda each: (each[0].channel, each[0].start_ns)):
        epoch_at = channels[each[0].channel].epoch_at
        if run and not (
            each[0].follows(run[-1][0])
            and epoch_at(each[0].start_ns) is epoch_at(run[0][0].start_ns)
        ):
            yield run
            run = []
        run.append(each)
    if run:
        yield run


def _wid2(channel: ListedChannel, run: SampleBlock, subformat: str) -> str:
    epoch = channel.epoch_at(run.start_ns)
    # Readers need a number in every field. These are the customary ones for "not known".
    nm_per_count = epoch.sensor.nm_per_count if epoch else None
    calibration, period_s = (nm_per_count, 1.0) if nm_per_count else (1.0, -1.0)
    azimuth_deg, from_vertical_deg = epoch.angles_deg if epoch else (-1.0, -1.0)
    return (
        f"WID2 {moment(run.start_ns)} {channel.codes} {subformat} {len(run):8} "
        f"{float(run.rate_hz):11.6f} {calibration:10.2e} {period_s:7.3f} "
        f"{epoch.instrument if epoch else '':6} {azimuth_deg:5.1f} "
        f"{fixed(from_vertical_deg, 4, 1)}\n"
    )
