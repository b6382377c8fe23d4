"""Who is asking: logins by cookie, the guard against cross-site requests, and readers' passwords.

A change must come as JSON with the header `X-CSRF-Token`, whose value follows from the login's own
token. A page of another site can neither know that value nor send such a header.
"""

import hashlib
import hmac
import ipaddress
import re
import secrets
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated, NamedTuple, TypeVar

from aiohttp import BasicAuth, web
from pydantic import StringConstraints, ValidationError

from ndc.accounts import LOGIN_LASTS_NS, LONGEST_PASSWORD, Account, Accounts
from ndc.errors import Refusal
from ndc.review.requests import ReviewRequest
from ndc.serving.web.addresses import address
from ndc.serving.web.answers import WorkThreads, html
from ndc.serving.web.rendering import PageRenderer
from station.times import SECOND_NS

_Body = TypeVar("_Body", bound=ReviewRequest)

LOGIN_PATH = "/review/login"

_MOST_REMEMBERED = 256


class Analyst(NamedTuple):
    """Someone who may change things, and the value that their changes must carry."""

    name: str
    csrf_token: str


class _Password(ReviewRequest):
    name: Annotated[str, StringConstraints(max_length=200)]
    password: Annotated[str, StringConstraints(max_length=LONGEST_PASSWORD)]


class Logins:
    """The login page, and the checks that other routes ask for."""

    def __init__(self, path: Path, pages: PageRenderer, port: int, threads: WorkThreads) -> None:
        self._path, self._pages, self._threads = path, pages, threads
        # A browser sends a host's cookies to all its ports.
        self._cookie = f"arraystation-{port}"
        self._key = secrets.token_bytes()
        self._checked: dict[bytes, tuple[Account, str | None]] = {}

    @property
    def has_file(self) -> bool:
        """Whether there has ever been an account. Until then, nothing makes their file."""
        return self._path.exists()

    @cached_property
    def _accounts(self) -> Accounts:
        return Accounts(self._path)

    def add_to(self, router: web.UrlDispatcher, under: str) -> None:
        """Add the routes for logging in and out to a router, under a path."""
        router.add_get(under + LOGIN_PATH, self._page)
        router.add_post(under + LOGIN_PATH, self._log_in)
        router.add_post(f"{under}/review/logout", self._log_out)

    async def _account(self, request: web.Request) -> Account | None:
        if not ((token := request.cookies.get(self._cookie)) and self.has_file):
            return None
        return await self._threads.run("login", lambda: self._accounts.logged_in(token))

    def _csrf_token(self, request: web.Request) -> str:
        token = request.cookies.get(self._cookie, "").encode(errors="replace")
        return hmac.new(token, b"csrf", hashlib.sha256).hexdigest()

    async def analyst(self, request: web.Request) -> Analyst:
        """Return who is logged in and may change things, or raise a Refusal."""
        if (account := await self._account(request)) is None:
            raise Refusal("this needs a login", 401)
        if not account.may_change:
            raise Refusal(f"the account {account.name} may only read", 403)
        if request.method not in ("GET", "HEAD"):
            _require_own_page(request, self._csrf_token(request))
        return Analyst(account.name, self._csrf_token(request))

    async def require_reader(self, request: web.Request) -> None:
        """Raise a Refusal unless a request has a login, or a name and a password by HTTP Basic."""
        if await self._account(request):
            return
        given = _basic_login(header := request.headers.get("Authorization", ""))
        # A program sends its password with every request, and the hash is slow on purpose.
        key = hmac.digest(self._key, header.encode(errors="replace"), "sha256")
        if known := self._checked.get(key):
            stamp = await self._threads.run("login", lambda: self._accounts.stamp(known[0].name))
            if stamp is not None and stamp == known[1]:
                return
        checked = await self._check(given.login, given.password, request)
        self._checked = dict([*self._checked.items(), (key, checked)][-_MOST_REMEMBERED:])

    async def _check(
        self, name: str, password: str, request: web.Request
    ) -> tuple[Account, str | None]:
        if not self.has_file:
            raise Refusal("this NDC has no accounts", 401)

        def check() -> tuple[Account, str | None]:
            stamp = self._accounts.stamp(name.strip().lower().encode(errors="replace").decode())
            return self._accounts.check(name, password, request.remote or ""), stamp

        return await self._threads.run("password", check)

    def to_login(self, request: web.Request, own_path: str) -> web.Response:
        """Send a browser to the login page, and from there back to what it asked for."""
        query = f"?{request.rel_url.raw_query_string}" * bool(request.query)
        location = address(self._pages.root, "review", "login", next=own_path + query)
        return web.Response(status=303, headers={"Location": location})

    async def _page(self, request: web.Request) -> web.Response:
        path = request.query.get("next", "")
        # Anything else could lead to another site.
        path = path if re.fullmatch(r"/(?![/\\])[!-~]*", path) else "/review/queue"
        account = await self._account(request)
        has_accounts = self.has_file and await self._threads.run("login", self._has_accounts)
        return html(
            self._pages.render(
                "login",
                next=self._pages.root + path,
                account=account,
                csrf_token=self._csrf_token(request),
                has_accounts=has_accounts,
                is_in_clear=not (_is_https(request) or _is_loopback(request)),
            )
        )

    def _has_accounts(self) -> bool:
        return bool(self._accounts.accounts())

    async def _log_in(self, request: web.Request) -> web.Response:
        _require_own_page(request, None)
        given = await read_body(request, _Password)
        account, _ = await self._check(given.name, given.password, request)
        return await self.admit(account.name, request, web.json_response(account._asdict()))

    async def admit(self, name: str, request: web.Request, response: web.Response) -> web.Response:
        """Give an answer the cookie of a new login."""
        response.set_cookie(
            self._cookie,
            await self._threads.run("login", partial(self._accounts.log_in, name)),
            max_age=LOGIN_LASTS_NS // SECOND_NS,
            path=self._pages.root or "/",
            secure=_is_https(request),
            httponly=True,
            samesite="Lax",
        )
        response.headers["Cache-Control"] = "no-store"
        return response

    async def _log_out(self, request: web.Request) -> web.Response:
        _require_own_page(request, self._csrf_token(request))
        if await self._account(request):
            await self._threads.run(
                "login", partial(self._accounts.log_out, request.cookies[self._cookie])
            )
        (response := web.json_response({})).del_cookie(self._cookie, path=self._pages.root or "/")
        return response


def _basic_login(header: str) -> BasicAuth:
    for encoding in ("utf-8", "latin-1"):  # Python's `requests` sends the latter.
        with suppress(ValueError):
            return BasicAuth.decode(header, encoding)
    raise Refusal("this NDC asks for a login, or a name and a password", 401)


def _require_own_page(request: web.Request, csrf_token: str | None) -> None:
    given = request.headers.get("X-CSRF-Token", "").encode(errors="replace")
    if not (
        request.content_type == "application/json"
        and request.headers.get("Sec-Fetch-Site", "same-origin") == "same-origin"
        and (hmac.compare_digest(given, csrf_token.encode()) if csrf_token else given)
    ):
        raise Refusal("this did not come from a page of this login; load the page again", 403)


def _is_https(request: web.Request) -> bool:
    """Tell whether the browser speaks HTTPS, to us or to a proxy."""
    by_proxy = request.headers.get("X-Forwarded-Proto") == "https"
    return request.secure or by_proxy or request.headers.get("Origin", "").startswith("https:")


def _is_loopback(request: web.Request) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(request.remote or "").is_loopback
    return False


async def read_body(request: web.Request, kind: type[_Body]) -> _Body:
    """Return a request's JSON as a checked value, or raise a Refusal that names what is wrong."""
    try:
        return kind.model_validate_json(await request.read())
    except ValidationError as error:
        first = error.errors()[0]
        names = [part for part in first["loc"] if isinstance(part, str) and part.isidentifier()]
        cause = first["msg"].removeprefix("Value error, ")
        raise Refusal(f"{names[-1]}: {cause}" if names else cause, 422) from None
    except (web.RequestPayloadError, ConnectionError):
        raise Refusal("the request's body was cut short") from None
