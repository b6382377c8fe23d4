"""The checks that a station and an NDC share: folders, disk, ports and certificates."""

import os
import shutil
import socket
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from station.errors import reason
from station.runtime.conversation import Socket
from station.times import DAY_NS, iso

TIMEOUT_S = 8
_EXPIRY_WARNING_NS = 400 * DAY_NS  # A station is visited once a year.


@dataclass(frozen=True, slots=True)
class PreflightFinding:
    """The result of one check: how serious it is, what was checked, and what was found."""

    level: Literal["ok", "warning", "fault"]
    subject: str
    text: str


def check_folder(subject: str, folder: Path) -> PreflightFinding:
    """Check that this user can write a folder and what is in it, or else can create it."""
    nearest = _nearest(folder)
    if not os.access(nearest, os.W_OK | os.X_OK):
        text = f"{nearest} cannot be written; give it to this user"
        return PreflightFinding("fault", subject, text)
    if folder.is_dir():
        inside = [*folder.glob("*"), *folder.glob("*/*")]
        if closed := [path for path in inside if path.exists() and not os.access(path, os.W_OK)]:
            text = f"{closed[0]} cannot be written; chown -R {folder}"
            return PreflightFinding("fault", subject, text)
    if os.geteuid() == 0 and nearest.stat().st_uid:
        text = f"root can write anything; run this as {nearest.owner()}"
        return PreflightFinding("warning", subject, text)
    return PreflightFinding("ok", subject, f"{folder} can be written")


def check_room(folder: Path, budget_bytes: int) -> PreflightFinding:
    """Check that the disk has room for a store's budget, counting the frames already there."""
    used_bytes = sum(path.stat().st_size for path in folder.rglob("*.frames") if path.exists())
    room_bytes = shutil.disk_usage(_nearest(folder)).free + used_bytes
    room, budget = size_words(room_bytes), size_words(budget_bytes)
    text = f"room for {room} of frames, and a budget of {budget}"
    if room_bytes < budget_bytes:
        return PreflightFinding("fault", "disk", f"{text}; free some space, or fit a larger disk")
    return PreflightFinding("ok", "disk", text)


def size_words(size_bytes: float) -> str:
    """Write a size in MB, or from 1 GB up in GB."""
    return f"{size_bytes / 1e9:.1f} GB" if size_bytes >= 1e9 else f"{size_bytes / 1e6:.0f} MB"


def _nearest(folder: Path) -> Path:
    """Return the folder itself or, if it does not exist, its nearest parent that does."""
    return next(path for path in [folder, *folder.absolute().parents] if os.path.isdir(path))  # noqa: PTH112


def check_expiry(subject: str, until_ns: int) -> Iterator[PreflightFinding]:
    """Yield a finding if a certificate has expired, or will within 400 days."""
    if until_ns < time.time_ns():
        yield PreflightFinding("fault", subject, f"its certificate expired on {iso(until_ns)[:10]}")
    elif until_ns < time.time_ns() + _EXPIRY_WARNING_NS:
        text = f"its certificate expires on {iso(until_ns)[:10]}"
        yield PreflightFinding("warning", subject, text)


def check_listening(subject: str, address: Socket) -> PreflightFinding:
    """Check that an address is free to listen on."""
    kind = socket.SOCK_DGRAM if address.transport == "udp" else socket.SOCK_STREAM
    try:
        family, _, _, _, place = socket.getaddrinfo(address.host, address.port, type=kind)[0]
        with socket.socket(family, kind) as trial:
            trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, kind == socket.SOCK_STREAM)
            trial.bind(place)
    except OSError as error:
        return PreflightFinding("fault", subject, f"cannot listen on {address}: {reason(error)}")
    return PreflightFinding("ok", subject, f"{address} is free")


def check_reach(subject: str, address: Socket) -> PreflightFinding:
    """Check that an address accepts a TCP connection."""
    try:
        socket.create_connection((address.host, address.port), TIMEOUT_S).close()
    except OSError as error:
        return PreflightFinding("fault", subject, f"{address} does not answer: {reason(error)}")
    return PreflightFinding("ok", subject, f"{address} answers")
