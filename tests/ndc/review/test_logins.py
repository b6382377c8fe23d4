"""Nothing changes without a login, on a real port."""

import json
import re
from base64 import b64encode
from http.client import HTTPConnection

import pytest

from ndc.accounts import LOGIN_LASTS_NS, Accounts
from ndc.errors import Refusal
from ndc.monitoring.snapshot import Snapshots
from ndc.serving.web.server import WebServer
from ndc.sources import Sources
from sim.bench import free_address
from station.times import HOUR_NS, MINUTE_NS
from tests.support.carried import bulletin_of
from tests.support.processes import ARRAYSTATION, run
from tests.support.waiting import PATIENCE_S, background_loop

PASSWORD = "blåbær on the fjell"
JSON = {"Content-Type": "application/json"}


class Client:
    def __init__(self, address, prefix=""):
        self.address, self.prefix, self.headers = address, prefix, {}

    def ask(self, path, body=None, **headers):
        line = HTTPConnection(self.address.host, self.address.port, PATIENCE_S)
        data = None if body is None else json.dumps(body)
        line.request(
            "GET" if body is None else "POST", self.prefix + path, data, self.headers | headers
        )
        self.reply = line.getresponse()
        self.text = self.reply.read().decode()
        line.close()
        return self.reply.status

    def log_in(self, name, password=PASSWORD, **headers):
        headers = JSON | {"X-CSRF-Token": "any"} | headers
        if (
            status := self.ask("/review/login", {"name": name, "password": password}, **headers)
        ) == 200:
            self.cookie = self.reply.headers["Set-Cookie"]
            self.headers = {"Cookie": self.cookie.partition(";")[0]}
            self.ask("/review/login")
            self.token = JSON | {"X-CSRF-Token": re.search(r'token" content="(\w+)', self.text)[1]}
        return status


@pytest.fixture
def serve(centre):
    with background_loop() as run_there:

        def start(**services):
            own = centre.settings.services.model_copy(update=services)
            sources = Sources(centre.settings.model_copy(update={"services": own}))
            centre.server, address = WebServer(sources, Snapshots(sources, 0)), free_address()
            run_there(centre.server.listen(address.host, address.port))
            return Client(address, own.web_prefix)

        yield start


@pytest.fixture
def accounts(centre):
    with Accounts(centre.settings.review.accounts) as accounts:
        accounts.add("anna", PASSWORD)
        accounts.add("reader", PASSWORD, may_change=False)
        yield accounts


def test_without_accounts_the_pages_are_read_only_and_no_file_is_made(centre, serve):
    client = serve()
    assert client.ask(f"/events/{centre.automatic.id}") == 200
    assert client.ask("/review/queue") == 303
    assert client.ask(client.reply.headers["Location"]) == 200 and "no accounts" in client.text
    assert client.log_in("anna") == 401
    assert not (centre.settings.review.accounts.exists() or centre.settings.review.file.exists())


def test_every_route_of_the_review_needs_an_analyst_and_every_change_its_token(
    centre, serve, accounts, anna
):
    nobody = serve()
    reader, analyst = Client(nobody.address), Client(nobody.address)
    assert (reader.log_in("reader"), analyst.log_in(" Anna")) == (200, 200)
    routes = centre.server._application().router.routes()
    paths = {(each.method, each.resource.canonical) for each in routes if each.method != "HEAD"}
    own = {each for each in paths if re.match("/review/(?!log)", each[1])}
    # The others that take a POST only answer questions.
    others = {path.split("/")[1] for method, path in paths - own if method != "GET"}
    assert len(own) > 9 and others == {"fdsnws", "autodrm", "review"}
    reject = {"version": anna.state.version, "action": {"do": "reject"}}
    for method, path in own:
        path = path.format(id=anna.id, form="xml", study="wadati")
        body = reject if method == "POST" else None
        assert nobody.ask(path, body, **analyst.token) == 401
        assert reader.ask(path, body, **reader.token) == 403
        for forged in [
            JSON,
            reader.token,
            analyst.token | {"Content-Type": "text/plain"},
            analyst.token | {"Sec-Fetch-Site": "same-site"},
        ]:
            assert body is None or analyst.ask(path, body, **forged) == 403
    assert bulletin_of(centre.settings, "rejected") == []
    assert analyst.ask(f"/review/event/{anna.id}/state", reject, **analyst.token) == 200
    assert bulletin_of(centre.settings, "rejected")[0].review.author == "anna"


def test_a_study_is_answered_only_for_the_present_state_of_an_event(serve, accounts, anna):
    (client := serve()).log_in("anna")
    under, version = f"/review/event/{anna.id}", f"?version={anna.state.version}"
    for study, reason in [
        ("wadati", "like paths, such as Pg and Sg: 1, and"),
        ("mechanism", "Too few first motions"),
        ("screening", "20° to 160°"),
    ]:
        assert client.ask(f"{under}/studies/{study}{version}", **client.token) == 200
        assert reason in json.loads(client.text)["html"]
    assert client.ask(f"{under}/mechanism.xml{version}") == 422
    assert client.ask(f"{under}/studies/other{version}") == 404
    anna.move("HFS", 1)
    assert client.ask(f"{under}/studies/wadati{version}", **client.token) == 409


def test_a_login_has_a_safe_cookie_outlasts_a_restart_and_can_be_ended(serve, accounts):
    client = serve(web_prefix="/ndc")
    assert client.ask("/review/login", {"name": "anna", "password": PASSWORD}, **JSON) == 403
    assert client.log_in("anna", **{"Sec-Fetch-Site": "cross-site"}) == 403
    client.log_in("anna", Origin="https://ndc.example")
    assert {"HttpOnly", "SameSite=Lax", "Secure", "Path=/ndc"} <= set(client.cookie.split("; "))
    client.address = serve(web_prefix="/ndc").address
    for end in [
        lambda: client.ask("/review/logout", {}, **client.token),
        lambda: accounts.set_password("anna", PASSWORD),
        lambda: accounts.remove("anna"),
    ]:
        assert client.ask("/review/queue") == 200
        end()
        assert client.ask("/review/queue") == 303
        client.log_in("anna")


@pytest.mark.parametrize(
    "asked", ["//evil.example", "/\\evil.example", "https://evil.example", "/%09/x"]
)
def test_a_login_leads_to_no_other_site(serve, accounts, asked):
    client = serve()
    client.ask(f"/review/login?next={asked}")
    assert re.search(r'login" data-next="(.*?)"', client.text)[1] == "/review/queue"


@pytest.mark.parametrize("prefix", ["", "/review"])
def test_an_ndc_may_ask_for_a_login_to_read(centre, serve, accounts, prefix):
    def basic(password):
        return {"Authorization": f"Basic {b64encode(f'reader:{password}'.encode()).decode()}"}

    client, query = serve(login_to_read=True, web_prefix=prefix), "/fdsnws/event/1/query"
    pages = "/", "/events", f"/events/{centre.automatic.id}/event.xml", "/static/../events"
    assert 200 not in map(client.ask, pages) and client.ask("/events?min_magnitude=1") == 303
    assert client.ask(client.reply.headers["Location"].removeprefix(prefix)) == 200
    assert f'data-next="{prefix}/events?min_magnitude=1"' in client.text
    assert [client.ask(each) for each in (query, "/autodrm", "/metrics", "/static/site.css")] == [
        401,
        401,
        401,
        200,
    ]
    assert [client.ask(query, **basic(each)) for each in ("wrong", PASSWORD, PASSWORD)] == [
        401,
        200,
        200,
    ]
    accounts.set_password("reader", "another long one")
    assert client.ask(query, **basic(PASSWORD)) == 401
    assert client.log_in("anna") == 200 and client.ask("/events") == 200


def test_guesses_are_limited_by_name_and_by_address_and_logins_end(tmp_path):
    def refused(name, password, address):
        with pytest.raises(Refusal) as refusal:
            accounts.check(name, password, address)
        return refusal.value.status

    now_ns = HOUR_NS
    accounts = Accounts(path := tmp_path / "accounts.sqlite", lambda: now_ns)
    accounts.add("anna", PASSWORD)
    for name in ("anna", "nobody"):
        assert [refused(name, "wrong", "a") for _ in range(6)] == [401] * 5 + [429]
    assert (
        refused("ANNA", PASSWORD, "a") == 429 and accounts.check("anna", PASSWORD, "b").may_change
    )
    now_ns += 15 * MINUTE_NS
    assert accounts.check("anna", PASSWORD, "a")
    assert [refused("anna", "wrong", str(n)) for n in range(26)] == [401] * 25 + [429]
    token = accounts.log_in("anna")
    assert accounts.logged_in(token) and accounts.stamp("anna").startswith("$argon2id$")
    now_ns += LOGIN_LASTS_NS
    assert accounts.logged_in(token) is None
    accounts.close()
    assert token.encode() not in path.read_bytes() and not path.stat().st_mode & 0o007


@pytest.mark.slow
def test_the_command_manages_accounts(tmp_path, cli):
    (config := tmp_path / "ndc.toml").write_text('[[station]]\nname = "A"\nnetwork = "XX"\n')

    def told(*words, typed=PASSWORD, status=0):
        command = *ARRAYSTATION, "accounts", words[0], config, *words[1:]
        return run(*command, input=f"{typed}\r\n", status=status).stderr

    told("add", "Anna", "--read-only")
    assert "already an account" in told("add", "anna", status=2)
    assert "10 to 1000 characters" in told("password", "anna", typed="short", status=2)
    assert Accounts(tmp_path / "accounts.sqlite").check("anna", PASSWORD, "") == ("anna", False)
    assert "no account 'bo'" in cli("accounts", "remove", config, "bo", status=2).stderr
    cli("accounts", "remove", config, "anna")
    assert json.loads(cli("accounts", "list", config, "--json").stdout) == {"accounts": []}
