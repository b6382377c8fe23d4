"""Checking an NDC's ports, folders, certificates and the files that describe its stations."""

import time
from collections.abc import Iterator

from ndc.alerts.transports import read_secret
from ndc.metadata import Metadata
from ndc.processing.stored_array import ArrayPlan
from ndc.processing.to_reprocess import outdated_results
from ndc.serving.web.tls import server_context
from ndc.settings import NdcSettings, StationSettings
from ndc_link.preflight import check_routes
from seismology.earth.layers import find_model
from station.cd11.trust import Trust
from station.errors import InputError
from station.keys.tls import TlsFolder
from station.runtime.preflight import (
    PreflightFinding,
    check_expiry,
    check_folder,
    check_listening,
    check_room,
)


def check_ndc(settings: NdcSettings, is_running: bool) -> Iterator[PreflightFinding]:
    """Yield findings on whether an NDC can run with its settings.

    The ports are left out if it is running, since it holds them itself.
    """
    services = settings.services
    ports = {"listen": settings.listen, "web": services.web, "seedlink": services.seedlink}
    for subject, address in ports.items():
        if address is not None and not is_running:
            yield check_listening(subject, address)
    if settings.listen.host.startswith(("127.", "localhost", "::1")):
        text = f"only this machine, or a tunnel to it, can reach {settings.listen}"
        yield PreflightFinding("warning", "listen", text)
    yield check_folder("store", settings.store)
    yield check_folder("archive", settings.archive)
    yield check_room(settings.store, sum(each.budget for each in settings.stations))
    try:
        find_model(settings.events.model)
        for destination in settings.alerts.destinations:
            read_secret(destination)
        if services.web_certificate_file and services.web_key_file:
            server_context(services.web_certificate_file, services.web_key_file)
        trust = Trust.load(settings.trust)
    except InputError as error:
        yield PreflightFinding("fault", "files", str(error))
        return
    yield from (PreflightFinding("fault", "trust", problem) for problem in trust.problems)
    if not settings.alerts.destinations:
        text = "there is no webhook or mail, so alarms reach nobody"
        yield PreflightFinding("warning", "alerts", text)
    for station in settings.stations:
        yield from _station(settings, station, trust)
        if station.tls_peer is not None:
            try:
                TlsFolder(settings.tls).client_context(station.tls_peer)
            except InputError as error:
                yield PreflightFinding("fault", f"station {station.name}", str(error))
        for forward in station.forward:
            yield from check_routes(station.name, forward, settings.tls)


def _station(
    settings: NdcSettings, station: StationSettings, trust: Trust
) -> Iterator[PreflightFinding]:
    subject = f"station {station.name}"
    if (until_ns := trust.next_expiry_ns(station.name, time.time_ns())) is None:
        text = "has no valid certificate; 'arraystation keys install' adds them"
        yield PreflightFinding("warning" if station.accept else "fault", subject, text)
    else:
        expiring = list(check_expiry(subject, until_ns))
        yield from expiring or [PreflightFinding("ok", subject, "has certificates")]
    try:
        ArrayPlan.read(station)
        metadata = Metadata.read(station) if station.inventory else None
    except InputError as error:
        yield PreflightFinding("fault", subject, str(error))
    else:
        if metadata is None:
            yield PreflightFinding("warning", subject, "has no inventory, so nothing is detected")
        else:
            text = f"its inventory lists {len(metadata.sensors)} channel epochs"
            yield PreflightFinding("ok", subject, text)
            if (code := metadata.other_network) is not None:
                text = (
                    f"its inventory has network {code!r}, and the configuration {station.network!r}"
                )
                yield PreflightFinding("fault", subject, text)
            for outdated in outdated_results(settings, station, metadata):
                yield PreflightFinding("warning", subject, outdated)
