"""Telling a digitizer's protocol from some of its bytes."""

import re
from typing import NamedTuple

from drivers.guralp.serial_frames import FrameScanner
from drivers.nanometrics import messages, np2
from drivers.nanometrics.serial_frames import NmxpScanner

SAMPLE_BYTES = 2200
"""Enough to tell by: two of the longest frames in common use, so that one of them is whole."""


class Protocol(NamedTuple):
    name: str
    driver: str


_SCREAM_FOOTER = re.compile(rb"(?s).{1024}(\x28[\1\2]|\x2d[\1\2]|\x1f).{1,3}[ -~]{4}|GCFACKN")
_DATA_MESSAGE = messages.SIGNATURE + bytes([0, 0, 0, 1])


def recognise(sample: bytes) -> Protocol | None:
    if any(frame.block for frame in FrameScanner().feed(sample)):
        return Protocol("Güralp's serial protocol", "guralp-serial")
    if any(NmxpScanner().feed(sample)):
        return Protocol("Nanometrics' serial protocol", "nanometrics-serial")
    if sample.startswith(_DATA_MESSAGE) or np2.begins_like_np(sample):
        return Protocol("Nanometrics' UDP protocol", "nanometrics-udp")
    if sample.startswith(messages.SIGNATURE):
        return Protocol("NaqsServer's protocol", "nanometrics-naqs")
    if re.match(rb"SeedLink v|ERROR[ \r]", sample):
        return Protocol("SeedLink", "seedlink")
    if re.match(rb"\0\0\0[\1\3\7]\0\0.\S", sample, re.DOTALL):
        return Protocol("CD-1.1", "cd11")
    if _SCREAM_FOOTER.match(sample):
        return Protocol("Güralp's Scream protocol", "guralp-scream")
    return None
