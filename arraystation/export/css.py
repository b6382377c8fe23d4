"""Writing channels as a CSS 3.0 database: files of samples, and four tables."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby
from pathlib import Path

import numpy as np

from arraystation.export.choice import Chosen
from arraystation.export.pieces import CutRecord
from seismology.responses import Knowledge
from station.channels import ChannelId
from station.errors import InputError
from station.formats.css_tables import css_line, julian_date, load_date
from station.metadata.geometry import Sensor
from station.runtime.logs import some_names, warn
from station.samples import SampleBlock
from station.times import DAY_NS, SECOND_NS, span_ns

_MOST_SAMPLES_IN_A_ROW = 99_999_999
_Values = dict[str, str | float]


@dataclass
class _Segment:
    """The samples of one row of the wfdisc."""

    start_ns: int
    rate_hz: Fraction
    epoch: Sensor | None
    offset: int
    count: int = 0
    is_clipped: bool = False

    def goes_on_with(self, block: SampleBlock, epoch: Sensor | None) -> bool:
        """Tell whether the row's own start and rate time a block to a tenth of a sample."""
        error_ns = abs(self.start_ns + span_ns(self.count, self.rate_hz) - block.start_ns)
        is_alike = epoch is self.epoch and block.rate_hz == self.rate_hz
        has_room = self.count + len(block) <= _MOST_SAMPLES_IN_A_ROW
        return is_alike and has_room and error_ns <= span_ns(1, self.rate_hz) / 10


class CssWriter:
    """Writes one database into a folder, a channel at a time."""

    def __init__(self, folder: Path, name: str, channels: Sequence[ChannelId]) -> None:
        self._folder, self._name = folder, name
        self._chans = _chan_codes(channels)
        self._lddate = load_date()
        self._wfid = 0
        self._sitechans: list[_Values] = []
        self._epochs: dict[str, list[Sensor]] = {}
        """The epochs that have samples, by site."""
        self._affiliations: set[tuple[str, str]] = set()
        self._without: dict[str, set[str]] = {"metadata": set(), "gain": set()}

    def add(self, chosen: Chosen, pieces: Iterable[CutRecord]) -> None:
        """Write a channel's samples, in a file for each day, and their rows of the wfdisc."""
        channel = chosen.holding.channel
        for day, parts in groupby(_cut(chosen, pieces), lambda part: part[0].start_ns // DAY_NS):
            name = f"{channel.site}.{self._chans[channel]}.{julian_date(day * DAY_NS)}.w"
            segments: list[_Segment] = []
            with (self._folder / name).open("ab") as file:
                for block, is_clipped in parts:
                    epoch = chosen.epoch_at(block.start_ns)
                    if not (segments and segments[-1].goes_on_with(block, epoch)):
                        segments.append(_Segment(block.start_ns, block.rate_hz, epoch, file.tell()))
                    file.write(block.samples.astype(">i4").tobytes())
                    segments[-1].count += len(block)
                    segments[-1].is_clipped |= is_clipped
            self._append("wfdisc", [self._wfdisc_row(chosen, each, name) for each in segments])

    def finish(self) -> None:
        """Write the tables of metadata, and warn of the channels that they cannot describe."""
        self._append("sitechan", self._sitechans)
        self._append("site", self._site_rows())
        self._append("affiliation", ({"net": n, "sta": s} for n, s in sorted(self._affiliations)))
        for what, names in self._without.items():
            if names:
                warn(
                    f"{some_names(sorted(names))}: no {what} for some or all samples, "
                    "so their rows have calib 1 and calper -1"
                )

    def _append(self, table: str, rows: Iterable[_Values]) -> None:
        with (self._folder / f"{self._name}.{table}").open("a", encoding="ascii") as file:
            file.writelines(css_line(table, row | {"lddate": self._lddate}) for row in rows)

    def _wfdisc_row(self, chosen: Chosen, segment: _Segment, file_name: str) -> _Values:
        channel, epoch = chosen.holding.channel, segment.epoch
        self._wfid += 1
        self._affiliations |= {(n, channel.site) for n in (channel.network, chosen.array) if n}
        row: _Values = {
            "sta": channel.site,
            "chan": self._chans[channel],
            "time": segment.start_ns / SECOND_NS,
            "wfid": self._wfid,
            "jdate": julian_date(segment.start_ns),
            "endtime": (segment.start_ns + span_ns(segment.count - 1, segment.rate_hz)) / SECOND_NS,
            "nsamp": segment.count,
            "samprate": float(segment.rate_hz),
            "segtype": "o",
            "datatype": "s4",
            "clip": "c" if segment.is_clipped else "-",
            "dir": ".",
            "dfile": file_name,
            "foff": segment.offset,
        }
        if epoch is None:
            self._without["metadata"].add(str(channel))
            return row
        if epoch not in (epochs := self._epochs.setdefault(channel.site, [])):
            epochs.append(epoch)
        if not (calibration := _calibration(chosen, epoch, segment.rate_hz)):
            self._without["gain"].add(str(channel))
        return row | calibration | {"chanid": self._chanid(channel, epoch)}

    def _chanid(self, channel: ChannelId, epoch: Sensor) -> int:
        """Find or add a row of sitechan. A change of gain alone needs no new one."""
        row: _Values = {
            "sta": channel.site,
            "chan": self._chans[channel],
            "ctype": "n",
            "edepth": epoch.depth_m / 1000,
            "hang": -1 if abs(epoch.dip_deg) == 90 else epoch.azimuth_deg,
            "vang": epoch.dip_deg + 90,
            "descrip": str(channel),
        }
        if self._sitechans and row.items() <= self._sitechans[-1].items():
            self._sitechans[-1]["offdate"] = _dates(epoch)["offdate"]
        else:
            self._sitechans.append(row | _dates(epoch) | {"chanid": len(self._sitechans) + 1})
        return len(self._sitechans)

    def _site_rows(self) -> Iterator[_Values]:
        for site, epochs in sorted(self._epochs.items()):
            rows: list[_Values] = []
            for epoch in sorted(epochs, key=lambda each: each.span_ns[0]):
                dates = _dates(epoch)
                place: _Values = {
                    "lat": epoch.latitude_deg,
                    "lon": epoch.longitude_deg,
                    "elev": (epoch.elevation_m + epoch.depth_m) / 1000,
                }
                last = rows[-1] if rows else {}
                if not last or not (
                    place.items() <= last.items() or dates["ondate"] == last["ondate"]
                ):
                    rows.append({"sta": site, "statype": "ss"} | place | dates)
                elif last["offdate"] != -1:
                    ends = int(last["offdate"]), int(dates["offdate"])
                    last["offdate"] = -1 if -1 in ends else max(ends)
            yield from rows


def _cut(chosen: Chosen, pieces: Iterable[CutRecord]) -> Iterator[tuple[SampleBlock, bool]]:
    """Cut the samples wherever an epoch starts or ends."""
    edges_ns = sorted(
        {int(t) for epoch in chosen.epochs for t in epoch.span_ns if math.isfinite(t)}
    )
    for piece in pieces:
        block = piece.block
        for edge_ns in edges_ns:
            if block.start_ns < edge_ns < block.end_ns:
                index = block.index_from(edge_ns)
                yield block.part(0, index), piece.is_clipped
                block = block.part(index, len(block))
        if len(block):
            yield block, piece.is_clipped


def _calibration(chosen: Chosen, epoch: Sensor, rate_hz: Fraction) -> _Values:
    """Return the nm per count at a period that the channel records: 1 s, or else 20 samples."""
    if not epoch.nm_per_count:
        return {}
    shape = chosen.responses and chosen.responses.of(epoch)
    if rate_hz >= 4 or not shape or shape.knowledge == Knowledge.ONE_FREQUENCY:
        return {"calib": epoch.nm_per_count, "calper": 1.0}
    period_s = float(20 / rate_hz)
    size = float(abs(shape.at(np.array([1 / period_s]))[0]))
    return {"calib": epoch.nm_per_count / size, "calper": period_s}


def _dates(epoch: Sensor) -> _Values:
    """Return an epoch's first and last day. CSS has no way to say "since always"."""
    return {
        "ondate": 1900001 if epoch.start_ns is None else julian_date(epoch.start_ns),
        "offdate": -1 if epoch.end_ns is None else julian_date(epoch.end_ns - 1),
    }


def _chan_codes(channels: Sequence[ChannelId]) -> dict[ChannelId, str]:
    """Name each channel without its network, and with its location only where that is needed."""
    networks: dict[str, str] = {}
    for each in channels:
        if (other := networks.setdefault(each.site, each.network)) != each.network:
            raise InputError(
                f"CSS 3.0 cannot tell {other}.{each.site} from {each.network}.{each.site}; "
                "export one network at a time, with --station or --channels"
            )
    counts = Counter((each.site, each.channel) for each in channels)
    return {
        each: f"{each.channel}_{each.location}"
        if each.location and counts[each.site, each.channel] > 1
        else each.channel
        for each in channels
    }
