"""The IMS2.0 messages that ask for a calibration, confirm it and give its result.

Their lines are known from two operators' tools, and not from the standard itself.
"""

import math
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from drivers.commands import Action, Command
from ndc.errors import Refusal
from ndc.serving.autodrm.channels import moment
from ndc.serving.autodrm.request import message_id, message_lines, message_time_ns
from ndc.serving.codes import matcher, quoted
from ndc.settings import StationSettings
from ndc.sources import Sources
from station.metadata.geometry import Sensor
from station.times import MICROSECOND_NS

_NEEDED = "MSG_ID", "START_TIME", "STA_LIST", "CHAN_LIST", "SENSOR", "CALIB_PARAM"
_OTHERS = "BEGIN", "MSG_TYPE", "TYPE", "E-MAIL", "EMAIL", "E_MAIL", "REF_ID", "TIME_STAMP", "STOP"
_COMPONENTS = {"Z": "Z", "N": "N", "1": "N", "E": "E", "2": "E"}
_LONGEST_S = 7200
_BEGIN = re.compile(r"BEGIN(\s+(IMS|GSE)\S*)?", re.IGNORECASE)


@dataclass(frozen=True)
class CalibrationRequest:
    """A `CALIBRATE_START` message."""

    message_id: str
    start_ns: int
    sites: list[str]
    channels: list[str]
    action: Action
    minutes: int

    @classmethod
    def parse(cls, text: str) -> "CalibrationRequest":
        """Read a message, or raise a Refusal that names what cannot be done as it is asked."""
        values = _values(text)
        if values.get("MSG_TYPE", "").upper() != "COMMAND_REQUEST":
            raise Refusal("its MSG_TYPE is not COMMAND_REQUEST")
        if missing := [each for each in _NEEDED if not values.get(each)]:
            raise Refusal(f"it has no {missing[0]} before CALIBRATE_START")
        if values["SENSOR"].upper() != "YES":
            raise Refusal("only SENSOR YES can be done, since the signal goes through the coils")
        if (kind := values.get("TYPE", "RANDOM").lower()) not in ("random", "sine", "step"):
            raise Refusal(
                f"TYPE {quoted(values['TYPE'])} cannot be done; only RANDOM, SINE or STEP"
            )
        length = values["CALIB_PARAM"]
        if not (re.fullmatch(r"[0-9]{1,9}(\.[0-9]*)?", length) and 0 < float(length) <= _LONGEST_S):
            raise Refusal(f"CALIB_PARAM must be one number, the length, up to {_LONGEST_S} s")
        sites, channels = (values[k].replace(",", " ").split() for k in ("STA_LIST", "CHAN_LIST"))
        # A step is held for its minutes each way.
        minutes = math.ceil(float(length) / (120 if kind == "step" else 60))
        start_ns = message_time_ns(values["START_TIME"])
        return cls(message_id(values["MSG_ID"]), start_ns, sites, channels, Action(kind), minutes)

    @property
    def reference(self) -> str:
        """What tells this request from any other, even from one under the same id."""
        asked = self.start_ns, *self.sites, "/", *self.channels, self.action, self.minutes
        return " ".join([self.message_id, *(str(each).upper() for each in asked)])

    def sensors(self, sources: Sources, time_ns: int) -> tuple[StationSettings, list[Sensor]]:
        """Find the one station that is meant, and those of its channels, by the inventories."""
        is_site, is_channel = matcher(*self.sites), matcher(*self.channels)
        found = []
        for station in sources.stations.values():
            sensors = [
                replace(each, channel=replace(each.channel, network=station.network_of(site)))
                for each in sources.sensors(station)
                if (is_site(site := each.channel.site) or is_site(station.name))
                and is_channel(each.channel.channel)
                and each.channel.channel[1:2] != "C"
                and each.is_active(time_ns)
            ]
            if sensors:
                found.append((station, sensors))
        if len(found) > 1:
            raise Refusal(f"it names channels of {len(found)} stations; one message takes one")
        known = {name for _, sensors in found for each in sensors for name in _codes(each)}
        known |= {station.name for station, _ in found}
        for pattern in (*self.sites, *self.channels):
            if not (found and any(map(matcher(pattern), known))):
                raise Refusal(
                    f"no inventory lists such a channel of {quoted(pattern)} at that time"
                )
        return found[0]

    def commands(self, sensors: Sequence[Sensor]) -> dict[str, Command]:
        """Return what each site's digitizer is to do."""
        components: dict[str, set[str]] = {}
        for site, code in map(_codes, sensors):
            components.setdefault(site, set()).add(_COMPONENTS.get(code[-1:], "ALL"))
        common = {"action": self.action, "minutes": self.minutes}
        return {
            site: Command.model_validate(common | {"component": min(c) if len(c) == 1 else "ALL"})
            for site, c in components.items()
        }


def _codes(sensor: Sensor) -> tuple[str, str]:
    return sensor.channel.site, sensor.channel.channel


def _values(text: str) -> dict[str, str]:
    """Return what each keyword was set to when CALIBRATE_START came."""
    text = text.replace("\ufeff", "")
    if (count := sum(bool(_BEGIN.fullmatch(line.strip())) for line in text.splitlines())) != 1:
        raise Refusal(
            f"it has {count} lines that say BEGIN; give one message, without quoting marks"
        )
    values: dict[str, str] = {}
    at_start = None
    for line in message_lines(text):
        keyword, *words = line.split()
        if (keyword := keyword.upper()) == "CALIBRATE_START":
            if at_start is not None:
                raise Refusal("it asks for more than one calibration; one message takes one")
            at_start = dict(values)
        elif keyword in (*_NEEDED, *_OTHERS):
            values[keyword] = " ".join(words)
        elif not keyword.startswith(("(", "%", "#")):
            raise Refusal(f"{quoted(keyword)} is no line of a calibration request")
    if at_start is None:
        raise Refusal("it has no CALIBRATE_START line")
    return at_start


class CalibratedChannel(NamedTuple):
    """What a calibration found for one channel, at a period of 1 s."""

    sensor: Sensor
    is_in_spec: bool
    nm_per_count: float


def confirmation(
    ndc: str, request: CalibrationRequest, sensors: Sequence[Sensor], starts_ns: Mapping[str, int]
) -> str:
    """Write the message that says which channels will be calibrated, from each site's start.

    Sites that differ in their channels or their start are confirmed apart.
    """
    alike: dict[tuple[str, int], list[str]] = {}
    for site, start_ns in starts_ns.items():
        codes = sorted({code for own, code in map(_codes, sensors) if own == site})
        alike.setdefault((",".join(codes), start_ns), []).append(site)
    lines = []
    for (channels, start_ns), sites in alike.items():
        lines += [f"STA_LIST {','.join(sites)}", f"CHAN_LIST {channels}"]
        lines += [f"START_TIME {moment(start_ns)[:19]}", "CALIBRATE_CONFIRM"]
    return _response(ndc, request, lines)


def result_message(
    ndc: str, request: CalibrationRequest, results: Sequence[CalibratedChannel]
) -> str:
    """Write the message that gives each channel's result."""

    def lines() -> Iterator[str]:
        yield f"TIME_STAMP {moment(time.time_ns())[:19]}"
        for each in results:
            site, code = _codes(each.sensor)
            yield from (f"STA_LIST {site}", f"CHAN_LIST {code}", "CALIBRATE_RESULT")
            yield f"IN_SPEC {'YES' if each.is_in_spec else 'NO'}"
            yield from (f"CALIB {each.nm_per_count:.5g}", "CALPER 1.0")

    return _response(ndc, request, list(lines()))


def _response(ndc: str, request: CalibrationRequest, lines: Sequence[str]) -> str:
    head = "BEGIN IMS2.0", "MSG_TYPE COMMAND_RESPONSE"
    ids = f"MSG_ID {time.time_ns() // MICROSECOND_NS} {ndc}", f"REF_ID {request.message_id}"
    return "\n".join([*head, *ids, *lines, "STOP"])
