"""One epoch of a network, a station or a channel, as an element of StationXML."""

import copy
import re
from dataclasses import dataclass
from typing import Any

from lxml import etree

from station.errors import InputError
from station.times import EARLIEST_NS, LATEST_NS, iso, parse_time_ns

NAMESPACE = "{http://www.fdsn.org/xml/station/1}"
_OURS = "arraystation: "
# The schema's order, for the elements that we may have to add.
_ORDER = """Description Identifier Comment DataAvailability ExternalReference Latitude Longitude
    Elevation Depth Azimuth Dip WaterLevel Type SampleRate SampleRateRatio StorageFormat ClockDrift
    CalibrationUnits Sensor PreAmplifier DataLogger Equipment Response""".split()  # noqa: SIM905


@dataclass(frozen=True)
class EpochElement:
    """A `Network`, `Station` or `Channel` element. An open end is the year 1900 or 2200."""

    element: Any

    @property
    def start_ns(self) -> int:
        """When the epoch begins."""
        return self._date("startDate", EARLIEST_NS)

    @property
    def end_ns(self) -> int:
        """When the epoch ends."""
        return self._date("endDate", LATEST_NS)

    def _date(self, key: str, default_ns: int) -> int:
        text = self.element.get(key, "").strip()
        try:
            return parse_time_ns(text, clamp=True) if text else default_ns
        except ValueError:
            raise InputError(f"line {self.element.sourceline}: {text!r} is not a time") from None

    def set_date(self, key: str, time_ns: int) -> None:
        """Set the `startDate` or the `endDate`. The year 2200 opens the end."""
        if time_ns >= LATEST_NS:
            self.element.attrib.pop(key, None)
        else:
            self.element.set(key, iso(time_ns).replace(".000000", ""))

    @property
    def code(self) -> str:
        """The network's, station's or channel's own code."""
        return str(self.element.get("code", "").strip())

    @property
    def parent(self) -> "EpochElement":
        """A channel's station, or a station's network."""
        return EpochElement(self.element.getparent())

    def children(self, tag: str) -> list["EpochElement"]:
        """Return the networks, the stations or the channels in this element."""
        return [EpochElement(each) for each in self.element.iterchildren("{*}" + tag)]

    def number(self, tag: str) -> float | None:
        """Return the number in a child, or None if it has none."""
        try:
            return float(self.element.findtext("{*}" + tag, ""))
        except ValueError:
            return None

    def set_number(self, tag: str, value: float) -> None:
        """Set the number in a child. The errors of the old number go with it."""
        if (child := self.element.find("{*}" + tag)) is None:
            self.put(tag, child := etree.Element(NAMESPACE + tag))
        elif self.number(tag) == round(value, 8):
            return
        for key in ("plusError", "minusError", "measurementMethod"):
            child.attrib.pop(key, None)
        child.text = repr(round(float(value), 8) + 0.0)

    def put(self, tag: str, child: Any) -> None:
        """Replace a channel's child, or with None remove it."""
        for old in self.element.findall("{*}" + tag):
            self.element.remove(old)
        if child is not None:
            self._insert(tag, child)

    def _insert(self, tag: str, child: Any) -> None:
        later = {NAMESPACE + each for each in _ORDER[_ORDER.index(tag) + 1 :]}
        # The schema has foreign elements after the comments, and before all of a channel's own.
        is_comment = tag == "Comment"
        places = (
            index
            for index, each in enumerate(self.element)
            if each.tag in later
            or (is_comment and str(each.tag)[:1] == "{" and NAMESPACE not in each.tag)
        )
        self.element.insert(next(places, len(self.element)), child)

    @property
    def remarks(self) -> list[str]:
        """The changes that we have recorded as beginning this epoch."""
        texts = (each.text or "" for each in self.element.iterfind("{*}Comment/{*}Value"))
        return [text.removeprefix(_OURS) for text in texts if text.startswith(_OURS)]

    def remark(self, text: str) -> None:
        """Record in a comment why this channel epoch begins."""
        comment = etree.Element(NAMESPACE + "Comment")
        etree.SubElement(comment, NAMESPACE + "Value").text = _OURS + re.sub(
            r"[\0-\x1f]", " ", text
        )
        self._insert("Comment", comment)

    def split(self, time_ns: int) -> "EpochElement":
        """End this epoch at a time, and return the copy that goes on from then."""
        if time_ns == self.start_ns:
            return self
        later = EpochElement(copy.deepcopy(self.element))
        self.element.addnext(later.element)
        self.set_date("endDate", time_ns)
        later.set_date("startDate", time_ns)
        for comment in later.element.findall("{*}Comment"):
            if comment.findtext("{*}Value", "").startswith(_OURS):
                later.element.remove(comment)
        for old, new in zip(self.children("Channel"), later.children("Channel"), strict=True):
            if old.start_ns >= time_ns:
                self.element.remove(old.element)
            elif old.end_ns <= time_ns:
                later.element.remove(new.element)
            else:
                later.element.replace(new.element, old.split(time_ns).element)
        return later
