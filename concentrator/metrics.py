"""The concentrator's Prometheus metrics, and the little HTTP that serves them."""

from collections.abc import Callable

from concentrator.status import ConcentratorStatus
from ndc_link.metrics import SHARED_MEANINGS, add_store
from station.runtime.conversation import FINISHED, Conversation, Socket
from station.runtime.metrics import CONTENT_TYPE, Metrics
from station.times import SECOND_NS

_MAX_REQUEST_BYTES = 8192
_MAX_CONNECTIONS = 128
_TIMEOUT_NS = 10 * SECOND_NS


_MEANINGS = SHARED_MEANINGS | {
    "samples_taken_total": "Samples taken from the digitizers.",
    "unwritten_frames": "Frames kept in memory because the disk does not take them.",
    "digitizer_up": "Whether a digitizer's line is open.",
    "channel_silent_seconds": "The time since a channel's last block, or since the start.",
    "channel_gaps_total": "Gaps in a channel.",
    "site_flag": "A status bit that is set at a site.",
    "site_reading": "A site's latest reading, in the unit that its name ends in.",
}


def station_metrics(status: ConcentratorStatus) -> str:
    """Return a concentrator's status in Prometheus's text format."""
    metrics, station = Metrics(_MEANINGS), status.station
    metrics.add("samples_taken_total", status.samples_taken, station=station)
    metrics.add("unwritten_frames", status.frames_in_memory, station=station)
    metrics.add_problems(status, station=station, part="concentrator")
    metrics.add_problems(status.keys, station=station, part="keys")
    add_store(metrics, station, status.store, status.destinations)
    for digitizer in status.digitizers:
        labels = {"station": station, "digitizer": digitizer.name}
        metrics.add("digitizer_up", digitizer.connected, **labels)
        metrics.add_problems(digitizer, station=station, part=f"digitizer {digitizer.name}")
        for each in digitizer.channels:
            metrics.add("channel_silent_seconds", each.awaited_s, **labels, channel=each.id)
            metrics.add("channel_gaps_total", each.gaps, **labels, channel=each.id)
        for site in digitizer.sites:
            for flag in site.flags:
                metrics.add("site_flag", 1, **labels, site=site.site, flag=flag)
            for reading, value in site.readings.items():
                metrics.add("site_reading", value, **labels, site=site.site, reading=reading)
    return metrics.text()


class Scrapes:
    """A minimal HTTP server for `/metrics` and `/healthz`."""

    def __init__(self, status: Callable[[], ConcentratorStatus]) -> None:
        self._status = status
        self._open: list[_Scrape] = []

    def answer(self, peer: Socket, local: Socket) -> Conversation:
        """Accept a connection for one request. If too many are idle, the oldest gives way."""
        self._open = [each for each in self._open if each.close_reason is None]
        if len(self._open) >= _MAX_CONNECTIONS:
            self._open[0].close(FINISHED)
        self._open.append(scrape := _Scrape(self._status))
        return scrape


class _Scrape(Conversation):
    """One request and its answer."""

    def __init__(self, status: Callable[[], ConcentratorStatus]) -> None:
        super().__init__()
        self._status = status
        self._request = b""
        self._opened_ns = 0

    def opened(self, now_ns: int) -> None:
        self._opened_ns = now_ns

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        if now_ns - self._opened_ns > _TIMEOUT_NS:
            self.close(FINISHED)

    def closed(self, reason: str, now_ns: int) -> None:
        self.close(reason)

    def receive(self, data: bytes, now_ns: int) -> None:
        if self.close_reason is not None:
            return
        self._request += data.replace(b"\r", b"")
        if len(self._request) > _MAX_REQUEST_BYTES:
            self._reply("431 Request Header Fields Too Large", "the request is over 8 kB\n")
        elif b"\n\n" in self._request:
            self._reply(*self._serve(self._request.partition(b"\n")[0].decode("latin-1").split()))

    def _serve(self, words: list[str]) -> tuple[str, str]:
        if len(words) != 3 or not words[2].startswith("HTTP/"):
            return "400 Bad Request", "the first line is not that of an HTTP request\n"
        if words[0] not in ("GET", "HEAD"):
            return "405 Method Not Allowed", "only GET and HEAD are served\n"
        match words[1].partition("?")[0]:
            case "/metrics":
                return "200 OK", station_metrics(self._status())
            case "/healthz":
                # A dead link or digitizer is no reason to restart the service.
                if count := self._status().frames_in_memory:
                    return "503 Service Unavailable", f"the disk does not take {count} frames\n"
                return "200 OK", "ok\n"
        return "404 Not Found", "there are only /metrics and /healthz\n"

    def _reply(self, status: str, text: str) -> None:
        body = text.encode()
        head = (
            f"HTTP/1.1 {status}\r\nContent-Type: {CONTENT_TYPE}\r\nAllow: GET, HEAD\r\n"
            f"Content-Length: {len(body)}\r\nConnection: close\r\n\r\n"
        )
        self.outbox.append(head.encode() + (b"" if self._request.startswith(b"HEAD ") else body))
        self.close(FINISHED)
