"""Telling a digitizer's protocol from some of its bytes."""

import re

from drivers.driver import KnownProtocol
from drivers.guralp.serial_frames import FrameScanner
from drivers.nanometrics import messages, np2
from drivers.nanometrics.serial_frames import NmxpScanner

_SCREAM_FOOTER = re.compile(rb"(?s).{1024}(\x28[\1\2]|\x2d[\1\2]|\x1f).{1,3}[ -~]{4}|GCFACKN")
_DATA_MESSAGE = messages.SIGNATURE + bytes([0, 0, 0, 1])


def recognise(sample: bytes) -> KnownProtocol | None:
    """Return the protocol that some bytes from a line are in, or None if it is none we know."""
    if any(frame.block for frame in FrameScanner().feed(sample)):
        return KnownProtocol("Güralp's serial protocol", "guralp-serial")
    if any(NmxpScanner().feed(sample)):
        return KnownProtocol("Nanometrics' serial protocol", "nanometrics-serial")
    if sample.startswith(_DATA_MESSAGE) or np2.begins_like_np(sample):
        return KnownProtocol("Nanometrics' UDP protocol", "nanometrics-udp")
    if sample.startswith(messages.SIGNATURE):
        return KnownProtocol("NaqsServer's protocol", "nanometrics-naqs")
    if re.match(rb"SeedLink v|ERROR[ \r]", sample):
        return KnownProtocol("SeedLink", "seedlink")
    if re.match(rb"\0\0\0[\1\3\7]\0\0.\S", sample, re.DOTALL):
        return KnownProtocol("CD-1.1", "cd11")
    if _SCREAM_FOOTER.match(sample):
        return KnownProtocol("Güralp's Scream protocol", "guralp-scream")
    return None
