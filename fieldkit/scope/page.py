"""The page's server: static files, and a WebSocket that pushes pictures and takes the buttons.

The page trades its one-time token for a key, which it keeps in the browser's storage for this
origin. A cookie would not do, since the browser would send it to every other port of loopback.
"""

import asyncio
import json
import secrets
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from importlib.resources import files
from typing import Any

from aiohttp import WSMsgType, web
from pydantic import ValidationError

from drivers.commands import Action, Command
from fieldkit.inventory.models import DIGITIZERS, SENSORS
from fieldkit.scope.commands import CALIBRATIONS, SIZES_PERCENT
from fieldkit.scope.gains import KnownGain, chosen_gain
from fieldkit.scope.pictures import plot_picture, sensors_picture, status_picture
from fieldkit.scope.session import STEP_S, ScopeSession
from fieldkit.scope.traces import FILTERS
from fieldkit.scope.viewer import ScopeViewer
from station.errors import InputError
from station.runtime.local_page import OneTimeToken, is_secret

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_MOST_PAGES, _MOST_MESSAGE_BYTES, _MOST_COLUMNS = 8, 16_384, 2000
_GREETS_WITHIN_S = 30
_NOT_UNDERSTOOD = "scope did not understand the page; reload it"
# Traces go out as soon as a block comes. This is for the ages, and for the slower plots.
_REFRESH_S = 0.5


async def serve_page(
    session: ScopeSession,
    listener: socket.socket,
    tell: Callable[[str], None],
    is_stopping: Callable[[], bool],
) -> None:
    """Run a session and serve it. `tell` gets an address that works once, and then the next."""
    token, key = OneTimeToken(listener, tell), secrets.token_urlsafe(24)
    pages: set[_OpenPage] = set()

    async def connect(request: web.Request) -> web.WebSocketResponse:
        if request.headers.get("Origin") != f"http://{request.host}":
            raise web.HTTPForbidden(text="only scope's own page may connect")
        line = web.WebSocketResponse(max_msg_size=_MOST_MESSAGE_BYTES, heartbeat=60, timeout=1)
        await line.prepare(request)
        with suppress(ValueError, TypeError, AttributeError, TimeoutError, ConnectionError):
            given = await line.receive_json(timeout=_GREETS_WITHIN_S)
            if len(pages) >= _MOST_PAGES:
                await line.send_json({"refused": "Too many pages are open. Close one, and reload."})
            elif token.spend(str(given.get("token"))) or is_secret(str(given.get("key")), key):
                await line.send_json({"key": key, "choices": _choices()})
                pages.add(_OpenPage(line, ScopeViewer(session)))
            else:
                words = "This address has been used. Open the one that scope printed last."
                await line.send_json({"refused": words})
        for page in [each for each in pages if each.line is line]:
            try:
                await page.listen()
            finally:
                pages.remove(page)
        await line.close()
        return line

    application = web.Application()
    application.router.add_get("/live", connect)
    application.router.add_get("/{name:.*}", _static_file)
    await (runner := web.AppRunner(application, access_log=None, shutdown_timeout=0.5)).setup()
    try:
        await web.SockSite(runner, listener).start()
        token.announce()
        while not is_stopping():
            session.step(time.monotonic())
            for page in list(pages):
                await page.push()
            await asyncio.sleep(STEP_S)
    finally:
        await runner.cleanup()


async def _static_file(request: web.Request) -> web.Response:
    name = request.match_info["name"] or "index.html"
    for each in (files("fieldkit.scope") / "static").iterdir():
        if each.name == name:
            form = _TYPES[name.rpartition(".")[2]]
            return web.Response(text=each.read_text("utf-8"), content_type=form, headers=_HEADERS)
    raise web.HTTPNotFound


def _choices() -> dict[str, Any]:
    return {
        "filters": list(FILTERS),
        "calibrations": [[c.name, c.purpose, c.command.model_dump()] for c in CALIBRATIONS],
        "sizes": SIZES_PERCENT,
        "sensors": [[each.name, each.figures] for each in SENSORS],
        "digitizers": [[each.name, each.figures] for each in DIGITIZERS],
    }


class _OpenPage:
    """One browser's page. It gets no picture until it has drawn the last, so none queue up."""

    def __init__(self, line: web.WebSocketResponse, viewer: ScopeViewer) -> None:
        self.line, self._viewer = line, viewer
        self._columns = 300
        self._is_ready = self._has_changed = False
        self._sent_s = 0.0

    async def listen(self) -> None:
        """Do what the page asks, until it goes."""
        async for message in self.line:
            if message.type is not WSMsgType.TEXT:
                continue
            try:
                reply = self._act(json.loads(message.data))
            except InputError as error:
                reply = {"problem": str(error)}
            except json.JSONDecodeError:
                reply = {"problem": _NOT_UNDERSTOOD}
            if reply:
                with suppress(ConnectionError):
                    await self.line.send_json(reply)

    def _act(self, request: object) -> dict[str, Any] | None:
        viewer, session = self._viewer, self._viewer.session
        if request == {"drawn": True}:
            self._is_ready = True
            return None
        self._has_changed = True
        match request:
            case {"view": "traces" | "spectrum" | "spectrogram" as kind, "columns": int(columns)}:
                viewer.view, self._columns = kind, min(max(columns, 10), _MOST_COLUMNS)
            case {"press": str(button)}:
                viewer.press(button)
            case {"filter": str(name)}:
                viewer.choose_filter(name)
            case {"list": "sensors"}:
                return {"sensors": sensors_picture(viewer)}
            case {"sensor": int(number)}:
                viewer.choose_sensor(number)
            case {"gain": [str(sensor), str(digitizer)]}:
                return self._use(chosen_gain(sensor, digitizer, None))
            case {"gain": int(counts) | float(counts), "is_acceleration": bool(is_acceleration)}:
                return self._use(chosen_gain(None, None, counts, is_acceleration))
            case {"ask": dict(order)}:
                return {"question": viewer.ask(_command(order))}
            case {"answer": bool(is_yes)}:
                viewer.answer(is_yes)
            case {"record": True}:
                return {"notice": f"Recording to {session.start_recording()}"}
            case {"record": False}:
                return {"notice": session.stop_recording()}
            case {"note": str(text)}:
                return {"notice": viewer.note(text), "is_note_kept": True}
            case _:
                raise InputError(_NOT_UNDERSTOOD)
        return None

    def _use(self, gain: KnownGain | None) -> dict[str, Any]:
        sensor = self._viewer.sensor
        self._viewer.session.gains.chosen |= dict.fromkeys(sensor.channels, gain)
        return {"notice": f"{sensor.name}: {gain.source if gain else 'no gain is chosen'}"}

    async def push(self) -> None:
        """Send a picture, if the page can take one and there is anything new in it."""
        viewer, session = self._viewer, self._viewer.session
        has_block = viewer.view == "traces" and viewer.arrived_s > self._sent_s
        is_due = self._has_changed or has_block or session.now_s > self._sent_s + _REFRESH_S
        if self._is_ready and is_due:
            self._is_ready = self._has_changed = False
            self._sent_s = session.now_s
            plot = plot_picture(viewer, self._columns)
            with suppress(ConnectionError):
                await self.line.send_json({"status": status_picture(viewer), "plot": plot})


def _command(order: dict[str, Any]) -> Command:
    try:
        command = Command.model_validate(order)
    except ValidationError as error:
        raise InputError(f"that is no command: {error.errors()[0]['msg']}") from None
    if command.action is Action.REBOOT:
        raise InputError("use 'arraystation control' to reboot a digitizer")
    return command
