"""Checking that a destination's routes answer in CD-1.1, without sending any data."""

import socket
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from ndc_link.settings import DestinationSettings
from station.cd11.control import Alert, ConnectionBody
from station.cd11.frame import Frame, FrameSplitter, FrameType
from station.errors import FormatError, reason
from station.runtime.conversation import Socket
from station.runtime.preflight import TIMEOUT_S, PreflightFinding


def check_routes(station: str, destination: DestinationSettings) -> Iterator[PreflightFinding]:
    """Try each route to a destination. One that is down is a fault only if all are."""
    with ThreadPoolExecutor() as pool:
        causes = list(pool.map(partial(_try_route, station), destination.routes))
    subject = f"link {destination.name}"
    for route, cause in zip(destination.routes, causes, strict=True):
        if cause is None:
            yield PreflightFinding("ok", subject, f"{route} speaks CD-1.1 and knows {station}")
        else:
            text = f"{route}: {cause}"
            yield PreflightFinding("fault" if all(causes) else "warning", subject, text)


def _try_route(station: str, route: Socket) -> str | None:
    """Send a connection request, and no data. Return why it fails, or None if it is answered."""
    body = ConnectionBody(station, "IMS").encode()
    request = Frame.build(FrameType.CONNECTION_REQUEST, body, station)
    splitter = FrameSplitter()
    try:
        with socket.create_connection((route.host, route.port), TIMEOUT_S) as line:
            line.sendall(request.raw)
            while data := line.recv(4096):
                for frame in splitter.feed(data):
                    if frame.type == FrameType.CONNECTION_RESPONSE:
                        return None
                    is_alert = frame.type == FrameType.ALERT
                    words = Alert.decode(frame.body).message if is_alert else ""
                    return f"it refuses: {words[:200]!a}"
    except OSError as error:
        return f"no answer: {reason(error)}"
    except FormatError:
        return "what answers there does not speak CD-1.1"
    return "it hung up without an answer"
