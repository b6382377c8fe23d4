"""Checking that a destination's routes answer in CD-1.1, without sending any data."""

import socket
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from ndc_link.peer import ALERT_PREFIX
from ndc_link.routes import ConnectionRequest
from ndc_link.settings import DestinationSettings
from station.errors import reason
from station.keys.tls import TlsFolder
from station.runtime.conversation import FINISHED, Socket
from station.runtime.preflight import TIMEOUT_S, PreflightFinding


def check_routes(
    station: str, destination: DestinationSettings, tls: Path
) -> Iterator[PreflightFinding]:
    """Try each route to a destination. One that is down is a fault only if all are."""
    with ThreadPoolExecutor() as pool:
        causes = list(
            pool.map(partial(_try_route, station, destination, TlsFolder(tls)), destination.routes)
        )
    subject = f"link {destination.name}"
    for route, cause in zip(destination.routes, causes, strict=True):
        if cause is None:
            yield PreflightFinding("ok", subject, f"{route} speaks CD-1.1 and knows {station}")
        else:
            text = f"{route}: {cause}"
            yield PreflightFinding("fault" if all(causes) else "warning", subject, text)


def _try_route(
    station: str, destination: DestinationSettings, tls: TlsFolder, route: Socket
) -> str | None:
    """Send a connection request, and no data. Return why it fails, or None if it is answered."""
    request = ConnectionRequest(station, destination, None, tls)
    request.opened(0)
    try:
        with socket.create_connection((route.host, route.port), TIMEOUT_S) as line:
            while request.close_reason is None:
                while request.outbox:
                    line.sendall(request.outbox.popleft())
                if not (data := line.recv(4096)):
                    return "it hung up without an answer"
                request.receive(data, 0)
    except OSError as error:
        return f"no answer: {reason(error)}"
    if request.close_reason == FINISHED:
        return None
    if request.close_reason.startswith(ALERT_PREFIX):
        return f"it refuses: {request.close_reason.removeprefix(ALERT_PREFIX)!a}"
    return (
        request.close_reason if destination.tls_peer else "what answers there does not speak CD-1.1"
    )
