"""The review of plain files: the same pages, on loopback, for the one user who started them."""

import asyncio
import secrets
import socket
from collections.abc import Awaitable, Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from aiohttp import web

from ndc.accounts import Accounts
from ndc.errors import Refusal
from ndc.review.service import ReviewService
from ndc.review.setup import ReviewSetup
from ndc.serving.web.answers import WorkThreads, add_headers, as_refusal, static_file
from ndc.serving.web.rendering import PageRenderer
from ndc.serving.web.review.login import Logins
from ndc.serving.web.review.routes import ReviewRoutes, refusal_answer
from station.errors import InputError, describe_error
from station.runtime.local_page import OneTimeToken
from station.runtime.process import on_stop_signal

_QUEUE = "/review/queue"


async def serve_review(
    setup: ReviewSetup, analyst: str, listener: socket.socket, tell: Callable[[str], None]
) -> None:
    """Serve until a signal to stop. `tell` gets an address that works once, and then the next."""
    on_stop_signal((stopping := asyncio.Event()).set)
    port, token = listener.getsockname()[1], OneTimeToken(listener, tell)
    pages, threads = PageRenderer(setup.name, "", None), WorkThreads()

    async def enter(request: web.Request) -> web.Response:
        response = web.Response(status=303, headers={"Location": _QUEUE})
        if not token.spend(request.query.get("token", "")):
            return response
        return await logins.admit(analyst, request, response)

    @web.middleware
    async def guard(
        request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        try:
            return await handler(request)
        except (InputError, OSError) as error:  # The files are this user's own.
            refusal = Refusal(describe_error(error), 503)
        except Exception as error:
            refusal = as_refusal(error, request)
        return refusal_answer(refusal, request, request.path, pages, logins)

    with TemporaryDirectory() as folder:
        with Accounts(path := Path(folder, "accounts.sqlite")) as accounts:
            accounts.add(analyst, secrets.token_urlsafe())
        logins, application = (
            Logins(path, pages, port, threads),
            web.Application(middlewares=[guard]),
        )
        application.on_response_prepare.append(add_headers)
        application.router.add_get("/", enter, allow_head=False)
        application.router.add_get("/static/{name}", static_file)
        logins.add_to(application.router, "")
        routes = ReviewRoutes(ReviewService(setup), pages, logins, threads)
        routes.add_to(application.router, "")
        routes.prepare()
        await (runner := web.AppRunner(application, access_log=None, shutdown_timeout=5)).setup()
        await web.SockSite(runner, listener).start()
        token.announce()
        await stopping.wait()
        await runner.cleanup()
