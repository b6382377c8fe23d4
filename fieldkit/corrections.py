"""A corrected StationXML. The old epoch stays as it was, up to the time of the correction."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from fieldkit.checks.changed_channels import changed_channels
from fieldkit.checks.examination import Examination
from fieldkit.checks.orientation import Orientation, is_anchored, judge_orientation
from fieldkit.checks.polarity import REVERSED, Polarity
from fieldkit.checks.unsteady import CHANGED
from fieldkit.inventory.document import Document, channel_of
from fieldkit.inventory.editing import write_new
from seismology.earth.sphere import wrap_deg
from station.channels import ChannelId
from station.metadata.gains import channel_gain


@dataclass(frozen=True, slots=True)
class Correction:
    """A new azimuth or dip for one channel, and its cause.

    Angles are those of positive counts. What is None stays as it is.
    """

    channel: ChannelId
    cause: str
    azimuth_deg: float | None = None
    dip_deg: float | None = None

    def __str__(self) -> str:
        angles = {"azimuth": self.azimuth_deg, "dip": self.dip_deg}
        new = ", ".join(f"{name} {value:g}°" for name, value in angles.items() if value is not None)
        return f"{self.channel}: {new} ({self.cause})"


def corrections_for(
    exam: Examination, polarities: Sequence[Polarity], orientations: Sequence[Orientation]
) -> list[Correction]:
    """Return the corrections to the metadata that the checks have made certain.

    Causes that leave the same data also call for the same metadata. A sensor that changed
    during the recording gets none, since none would hold for all of it.
    """
    if exam.against_reference:
        return []
    sensors = {trace.channel: trace.sensor for trace in exam.survey.traces}
    faults = {polarity.channel: polarity for polarity in polarities}
    changed = {channel for channel, each in faults.items() if each.fault == CHANGED}
    changed |= {channel for channel, _ in changed_channels(exam)}
    turned = [each.change for each in orientations or judge_orientation(exam) if each.change]
    changed |= {channel for each in turned for channel in each.channels}
    unsteady = [i for i in exam.instruments if any(t.channel in changed for t in i.traces)]
    changed |= {trace.channel for each in unsteady for trace in each.traces}
    corrections = {}
    for channel, polarity in faults.items():
        sensor = sensors[channel]
        if polarity.verdict == REVERSED and sensor.is_vertical:
            corrections[channel] = Correction(channel, REVERSED, dip_deg=-sensor.dip_deg)
        elif polarity.verdict == REVERSED:
            corrections[channel] = Correction(channel, REVERSED, (sensor.azimuth_deg + 180) % 360)
    for instrument in (each for each in exam.instruments if each.horizontals):
        first, second = (trace.sensor for trace in instrument.horizontals)
        if first.channel in faults and faults[first.channel].fault == "swapped":
            for own, other in (first, second), (second, first):
                corrections[own.channel] = Correction(own.channel, "swapped", other.azimuth_deg)
    for each in orientations:
        is_new = each.verdict == "measured" and not each.instrument.azimuth_is_listed
        if each.north is None or not (is_new or each.finding):
            continue
        anchors = [o for o in orientations if each.north.basis == f"reference {o.instrument.site}"]
        is_from_listed = is_new and all(o.instrument.azimuth_is_listed for o in anchors)
        if not is_anchored(exam, each.north) and not is_from_listed:
            continue  # Either of the two may be the wrong one.
        if each.verdict == "disagrees":
            continue
        rotation = each.north.rotations[0]
        for trace in each.instrument.traces:
            if not trace.sensor.is_vertical:
                listed_deg = trace.sensor.azimuth_deg
                azimuth_deg = round(rotation.of(listed_deg), 1) % 360
                measured = Correction(trace.channel, f"measured by {each.north.basis}", azimuth_deg)
                corrections[trace.channel] = _plainest(measured, corrections, listed_deg, each)
    return [
        each
        for channel, each in corrections.items()
        if channel not in changed
        and (
            each.azimuth_deg != sensors[channel].azimuth_deg
            or not sensors[channel].azimuth_is_listed
        )
    ]


def _plainest(
    measured: Correction, wiring: dict[ChannelId, Correction], listed_deg: float, by: Orientation
) -> Correction:
    """Choose between a measured azimuth and the one that a fault of wiring implies.

    If the wiring explains a measurement, the surveyed azimuth is kept: it is the more exact.
    """
    plain = wiring.get(measured.channel, replace(measured, azimuth_deg=listed_deg))
    tolerance_deg = max(by.uncertainty_deg or 0, 5)
    apart_deg = abs(wrap_deg((plain.azimuth_deg or 0) - (measured.azimuth_deg or 0)))
    is_rewired = any(trace.channel in wiring for trace in by.instrument.horizontals)
    return plain if apart_deg <= tolerance_deg and is_rewired else measured


def write_corrected(
    inventory: Path, target: Path, corrections: Sequence[Correction], from_ns: int
) -> None:
    """Copy `inventory` to the new file `target`, with a new epoch for each corrected channel."""
    document = Document(inventory)
    for correction in corrections:
        epoch = document.epoch_at(correction.channel, from_ns).split(from_ns)
        # Under a negative gain the listed axis is opposite to that of positive counts.
        is_negative = channel_gain(channel_of(epoch)).is_reversed
        if correction.azimuth_deg is not None:
            epoch.set_number("Azimuth", (correction.azimuth_deg + 180 * is_negative) % 360)
        if correction.dip_deg is not None:
            epoch.set_number("Dip", -correction.dip_deg if is_negative else correction.dip_deg)
        epoch.remark(f"corrected by a check: {correction.cause}")
    write_new(target, document.as_bytes())
