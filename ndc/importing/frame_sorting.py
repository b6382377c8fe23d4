"""Sorting the subframes of verified frames into accepted, unsigned and refused ones."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from framestore import StoredFrame
from ndc.importing.tally import ImportTally
from ndc.receiver.admission import admits
from ndc.settings import StationSettings
from station.cd11.data import DataBody, nominal_span_ns
from station.cd11.frame import Frame
from station.cd11.subframe import Subframe
from station.cd11.verdicts import Verdict, Verdicts
from station.channels import ChannelId
from station.errors import FormatError
from station.samples import SampleBlock
from station.times import span_ns

_REFUSALS = {
    Verdict.BAD_SIGNATURE: "the signature is wrong, or its key was revoked",
    Verdict.UNKNOWN_KEY: "their key has no certificate for that time; install it and import again",
    Verdict.UNSIGNED: "their frame is not signed, although the station signs its frames",
}


class Accepted(NamedTuple):
    """A subframe that the station's policy lets into the archive."""

    frame: int
    """Its frame's place among the admitted ones."""
    subframe: Subframe
    start_ns: int
    end_ns: int
    rate_hz: Fraction


@dataclass
class SortedFrames:
    """The frames that the link would store, with their accepted subframes, and unsigned samples."""

    admitted: list[StoredFrame] = field(default_factory=list)
    accepted: dict[ChannelId, list[Accepted]] = field(default_factory=dict)
    unsigned: list[SampleBlock] = field(default_factory=list)


class FrameSorter:
    """Applies one station's policy, and counts what it refuses."""

    def __init__(self, station: StationSettings, signs_frames: bool, tally: ImportTally) -> None:
        self._station, self._signs_frames, self._tally = station, signs_frames, tally

    def sort(self, frames: Iterable[StoredFrame]) -> SortedFrames:
        """Admit what the link would, and take what is not signed at all as plain samples."""
        found, by_codes = SortedFrames(), defaultdict[tuple[str, str, str], list[Accepted]](list)
        for stored in frames:
            assert stored.verdicts is not None
            verdicts, times_ns = stored.verdicts, (stored.start_ns, stored.end_ns)
            if not verdicts.subframes:
                reason = _REFUSALS.get(verdicts.frame, "they cannot be read")
                refuse_frame(self._tally, stored.frame, reason)
                continue
            self._signs_frames |= verdicts.frame is Verdict.VERIFIED
            if is_admitted := admits(self._station, verdicts, self._signs_frames):
                found.admitted.append(stored)
            for each, verdict in self._subframes(stored, verdicts):
                try:
                    if is_admitted and self._station.accepts(verdict):
                        by_codes[each.codes].append(_accepted(len(found.admitted) - 1, each))
                    elif verdict is Verdict.UNSIGNED and (is_admitted or verdicts.frame is verdict):
                        found.unsigned.append(each.to_block(""))
                    else:
                        reason = _REFUSALS[verdict if is_admitted else verdicts.frame]
                        _refuse(self._tally, each, reason, times_ns)
                except FormatError as error:
                    _refuse(self._tally, each, str(error), times_ns)
        for codes, members in by_codes.items():
            try:
                found.accepted[ChannelId(self._station.network_of(codes[0]), *codes)] = members
            except FormatError as error:
                for one in members:
                    _refuse(self._tally, one.subframe, str(error), (one.start_ns, one.end_ns))
        return found

    def _subframes(
        self, stored: StoredFrame, verdicts: Verdicts
    ) -> Iterator[tuple[Subframe, Verdict]]:
        for each, verdict in zip(stored.body.subframes, verdicts.subframes, strict=True):
            if isinstance(each, FormatError):
                self._tally.report(f"frame {stored.frame.sequence}: {each}; a subframe is left out")
            elif each.sample_count:
                yield each, verdict


def refuse_frame(tally: ImportTally, frame: Frame, reason: str) -> None:
    """Count all of a frame's samples as refused."""
    try:
        subframes = DataBody.decode(frame.body).readable()
    except FormatError as error:
        tally.report(f"frame {frame.sequence} of {frame.creator!r}: {error}; left out")
        return
    for each in subframes:
        _refuse(tally, each, reason, nominal_span_ns(frame))


def _refuse(tally: ImportTally, subframe: Subframe, reason: str, times_ns: tuple[int, int]) -> None:
    name = f"{subframe.site} {subframe.channel}"
    shown = name if name.isprintable() else repr(name)
    tally.refuse(reason, shown, max(subframe.sample_count, 0), times_ns)


def _accepted(frame: int, subframe: Subframe) -> Accepted:
    start_ns, rate_hz = subframe.start_ns, subframe.rate_hz
    end_ns = start_ns + span_ns(subframe.sample_count, rate_hz)
    return Accepted(frame, subframe, start_ns, end_ns, rate_hz)
