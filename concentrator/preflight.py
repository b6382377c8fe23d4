"""Checking a concentrator's lines, keys, disk and link before it is left to run."""

import os
import re
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from concentrator.inventory import StationInventory
from concentrator.settings import ConcentratorSettings
from concentrator.signing import key_folder
from concentrator.sizing import estimated_bytes_per_day
from drivers.settings import DigitizerSettings
from framestore.retention import REQUIRED_DAYS
from ndc_link.preflight import check_routes
from ndc_link.settings import DestinationSettings
from station.channels import ChannelId
from station.errors import InputError, describe_error
from station.keys.certificates import public_key_of, validity_ns
from station.keys.key_folder import HeldKey, KeyFolder
from station.runtime.logs import some_names
from station.runtime.preflight import (
    PreflightFinding,
    check_expiry,
    check_folder,
    check_listening,
    check_reach,
    check_room,
    size_words,
)
from station.runtime.settings import parse_address

# A quiet channel's 16-bit differences, and a large signal's 24 bits, with framing and stop bits.
_LINE_BITS_PER_SAMPLE = (21, 32)
# TCP, acknacks and resends take the rest.
_USABLE_SHARE = 0.9
_SLOW_BACKFILL_DAYS = 30

_Rates = dict[ChannelId, float | None]


def check_station(
    settings: ConcentratorSettings, is_running: bool, link_kbit_s: float | None
) -> Iterator[PreflightFinding]:
    """Yield the findings on a station's digitizers, inventory, keys, buffer and destinations.

    Network lines are not tried while the service runs: it holds its ports, and its digitizers may
    take only one connection.
    """
    with ThreadPoolExecutor(32) as pool:
        yield from filter(None, pool.map(lambda t: _line(t, is_running), settings.digitizers))
    inventory = StationInventory(settings)
    rates_hz = inventory.rates_hz(time.time_ns())
    yield from _inventory(inventory)
    for table in settings.digitizers:
        yield from _baud(table, rates_hz)
    if settings.metrics is not None and not is_running:
        yield check_listening("metrics", settings.metrics)
    for each in settings.inputs:
        if not os.access(each.file, os.R_OK):
            yield PreflightFinding("fault", f"input {each.meaning}", f"{each.file} cannot be read")
    try:
        yield from _keys(settings)
    except (InputError, OSError) as error:
        yield PreflightFinding("fault", "keys", describe_error(error))
    yield from _buffer(settings, rates_hz)
    for destination in settings.destinations:
        yield from check_routes(settings.station, destination, settings.tls)
        yield _capacity(settings, rates_hz, destination, link_kbit_s)
    if not settings.destinations:
        text = "there is no [[destination]]; frames are only kept here"
        yield PreflightFinding("warning", "link", text)


def _inventory(inventory: StationInventory) -> Iterator[PreflightFinding]:
    settings, now_ns = inventory.settings, time.time_ns()
    if settings.inventory is None:
        return
    if inventory.fault:
        yield PreflightFinding("fault", "inventory", inventory.fault)
    found = inventory.disagreements(dict.fromkeys(settings.recorded, now_ns))
    for kind, text in found.items():
        yield PreflightFinding("warning" if kind == "no gain" else "fault", "inventory", text)
    if not (found or inventory.fault):
        text = f"{settings.inventory} lists every channel"
        if without := [
            str(c) for c in settings.recorded if not inventory.nm_per_count_at(c, now_ns)
        ]:
            text += f"; {some_names(without)}: no ground motion at 1 Hz, so no gain is signed"
        yield PreflightFinding("ok", "inventory", text)


def _line(table: DigitizerSettings, is_running: bool) -> PreflightFinding | None:
    subject, port = f"digitizer {table.name}", table.port or ""
    if port and "://" not in port:
        return _device(subject, Path(port))
    if is_running:
        return None
    if table.listen is not None:
        is_udp = table.driver != "cd11"
        return check_listening(subject, replace(table.listen, transport="udp" if is_udp else "tcp"))
    return check_reach(subject, table.address or parse_address(re.split(r"://|\?", port)[1]))


def _device(subject: str, path: Path) -> PreflightFinding:
    if not path.is_char_device():
        return PreflightFinding("fault", subject, f"there is no serial port {path}")
    if not os.access(path, os.R_OK | os.W_OK):
        text = f"{path} is closed to this user; join {path.group()}"
        return PreflightFinding("fault", subject, text)
    if re.fullmatch(r"/dev/tty(USB|ACM)\d+", str(path)):
        text = f"{path} may get another number at the next boot; name it by its socket"
        return PreflightFinding("warning", subject, f"{text}, as in /dev/serial/by-path/")
    return PreflightFinding("ok", subject, f"{path} can be opened")


def _baud(table: DigitizerSettings, rates_hz: _Rates) -> Iterator[PreflightFinding]:
    per_second = sum(rates_hz[each] or 0 for each in table.streams.values())
    quiet, loud = (bits * per_second for bits in _LINE_BITS_PER_SAMPLE)
    if table.port and not table.port.startswith("socket://") and table.baud < loud:
        text = f"{table.baud} baud is too slow for a large signal, which needs {loud:.0f}"
        subject = f"digitizer {table.name}"
        yield PreflightFinding("fault" if table.baud < quiet else "warning", subject, text)


def _keys(settings: ConcentratorSettings) -> Iterator[PreflightFinding]:
    folder = key_folder(settings)
    folder.ring()
    held = folder.held()
    # A key that has a successor in use is retired, and only has to stay secret.
    started = [key for key in held if key.from_ns is not None and key.from_ns <= time.time_ns()]
    retired = set(started) - set({key.name.holder: key for key in started}.values())
    findings = []
    for key in held:
        if key.is_exposed:
            text = f"other users can read it; chmod 600 {key.path}"
            findings.append(PreflightFinding("fault", f"key {key.name}", text))
    if settings.token and settings.token.pin_file.stat().st_mode & 0o077:
        text = f"other users can read the PIN; chmod 600 {settings.token.pin_file}"
        findings.append(PreflightFinding("fault", "token", text))
    in_use = [key for key in held if key.from_ns is not None and key not in retired]
    last = {key.name.holder: key for key in in_use}
    for key in in_use:
        findings += _key(folder, key, is_last=key in last.values())
    if keyless := [holder for holder in settings.holders if holder not in last]:
        text = f"the station's key signs for {', '.join(keyless)}; 'keys generate' makes their own"
        findings.append(PreflightFinding("warning", "keys", text))
    text = f"{len(in_use)} keys sign, and are private"
    yield from findings or [PreflightFinding("ok", "keys", text)]


def _key(folder: KeyFolder, key: HeldKey, is_last: bool) -> Iterator[PreflightFinding]:
    subject, public_key = f"key {key.name}", folder.private_key(key).public_key()
    if (certificate := folder.certificate(key.name)) is None:
        text = "its expiry is unknown; 'keys install' its certificate"
        yield PreflightFinding("warning", subject, text)
    elif public_key_of(certificate) != public_key:
        yield PreflightFinding("fault", subject, "the certificate beside it is that of another key")
    elif is_last:
        yield from check_expiry(subject, validity_ns(certificate)[1])


def _buffer(settings: ConcentratorSettings, rates_hz: _Rates) -> Iterator[PreflightFinding]:
    yield check_folder("buffer", settings.store)
    yield check_room(settings.store, settings.budget)
    per_day = estimated_bytes_per_day(rates_hz.values(), settings.frame_s)
    days = settings.budget / per_day
    text = f"about {size_words(per_day)} a day, so the budget holds {days:.1f} days"
    if settings.budget < REQUIRED_DAYS * per_day:
        text += f"; {REQUIRED_DAYS} need {size_words(REQUIRED_DAYS * per_day)}"
        yield PreflightFinding("fault", "buffer", text)
    else:
        yield PreflightFinding("ok", "buffer", text)
    if None in rates_hz.values():
        text = "some rates are guessed; give them in the inventory, or under [channels]"
        yield PreflightFinding("warning", "buffer", text)


def _capacity(
    settings: ConcentratorSettings,
    rates_hz: _Rates,
    destination: DestinationSettings,
    link_kbit_s: float | None,
) -> PreflightFinding:
    subject = f"link {destination.name}"
    needed_kbit_s = estimated_bytes_per_day(rates_hz.values(), settings.frame_s) / 125 / 86_400
    text = f"the data needs about {needed_kbit_s:.1f} kbit/s"
    share = link_kbit_s and _USABLE_SHARE * link_kbit_s / len(settings.destinations)
    if not (limits := [each for each in (share, destination.max_kbit_s) if each]):
        return PreflightFinding("warning", subject, f"{text}; give --link-kbit-s to compare it")
    text += f" of a usable {min(limits):.1f}"
    if min(limits) <= needed_kbit_s:
        return PreflightFinding("fault", subject, f"{text}, and would fall ever further behind")
    days = REQUIRED_DAYS * needed_kbit_s / (min(limits) - needed_kbit_s)
    text += f"; a week's outage takes {days:.1f} days to back-fill"
    return PreflightFinding("warning" if days > _SLOW_BACKFILL_DAYS else "ok", subject, text)
