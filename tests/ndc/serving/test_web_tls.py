"""The web port with TLS, and the settings for it and for a proxy."""

import socket
import ssl
from urllib.request import urlopen

import pytest

from ndc.monitoring.snapshot import Snapshots
from ndc.serving.web.server import WebServer
from ndc.settings import NdcSettings
from sim.bench import free_address
from station import InputError
from station.runtime.settings import load_settings
from tests.support.centres import Centre
from tests.support.processes import run
from tests.support.waiting import PATIENCE_S, background_loop
from tests.support.web_certificates import TLS_KEYS, make_web_certificate


@pytest.fixture
def centre(tmp_path, keys, trust, tool):
    make_web_certificate(tool, tmp_path)
    return Centre(tmp_path, keys, trust, f"[services]\n{TLS_KEYS}")


def test_a_renewed_certificate_is_shown_and_half_a_renewal_is_not(centre, tmp_path, tool, caplog):
    def version(trusted):
        context = ssl.create_default_context(cadata=trusted)
        with urlopen(
            f"https://{address}/fdsnws/event/1/version", None, PATIENCE_S, context=context
        ) as reply:
            return reply.read()

    address, sources, old = free_address(), centre.sources, (tmp_path / "web.pem").read_text()
    (new := tmp_path / "new").mkdir()
    make_web_certificate(tool, new)
    with background_loop() as run:
        run(WebServer(sources, Snapshots(sources, 0)).listen(address.host, address.port))
        assert version(old) == b"1.2.0"
        with pytest.raises(ConnectionError):
            urlopen(f"http://{address}/fdsnws/event/1/version", timeout=PATIENCE_S)
        (new / "web.pem").replace(tmp_path / "web.pem")
        assert version(old) == version(old) == b"1.2.0"
        assert caplog.text.count("the key is of another certificate") == 1
        (new / "web.key").replace(tmp_path / "web.key")
        assert version((tmp_path / "web.pem").read_text()) == b"1.2.0"


@pytest.mark.parametrize("cause", ["web.key: cannot be read", "in PEM form", "has a password"])
def test_without_a_usable_key_the_port_stays_shut_and_preflight_says_why(centre, cause, cli):
    key = centre.settings.services.web_key_file
    if cause == "has a password":
        key.write_text(
            run("openssl", "pkey", "-in", key, "-aes128", "-passout", "pass:abcd").stdout
        )
    elif cause == "in PEM form":
        key.write_text("key")
    else:
        key.unlink()
    address, sources = free_address(), centre.sources
    with background_loop() as run_there:
        with pytest.raises(ValueError, match=cause):
            run_there(WebServer(sources, Snapshots(sources, 0)).listen(address.host, address.port))
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection((address.host, address.port), PATIENCE_S)
    assert cause in " ".join(cli("preflight", centre.config, status=1).stdout.split())


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('web_key_file = "web.key"', "TLS needs both"),
        ('web_prefix = "ndc"', "must be a path"),
        ('web_prefix = "//example.org"', "must be a path"),
        ('web_prefix = "/a/../b"', "must be a path"),
        ('web_prefix = "/events/ndc"', "cannot begin with /events"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, line, cause):
    (path := tmp_path / "ndc.toml").write_text(
        f'[[station]]\nname = "XARR"\nnetwork = "XX"\n[services]\n{line}'
    )
    with pytest.raises(InputError, match=cause):
        load_settings(path, NdcSettings)


def test_no_prefix_can_be_taken_for_one_of_the_ports_own_addresses(centre):
    sources, services = centre.sources, type(centre.settings.services)
    resources = WebServer(sources, Snapshots(sources, 0))._application().router.resources()
    paths = {each.canonical for each in resources}
    # A released NDC may have the prefix /review, so what lies under that must not clash with it.
    assert not {f"/review{each}" for each in paths} & paths
    for first in {each.split("/")[1] for each in paths} - {"", "review"}:
        with pytest.raises(ValueError, match="own addresses"):
            services(web_prefix=f"/{first}")
