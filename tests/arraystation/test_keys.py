"""The life of a key, as an operator sees it."""

import json
import shutil
import time
from pathlib import Path

import pytest

from concentrator.settings import ConcentratorSettings
from concentrator.signing import Signing
from station.cd11.data import DataBody
from station.cd11.trust import Trust
from station.keys.key_folder import KeyFolder
from station.runtime.settings import load_settings
from station.times import MINUTE_NS, SECOND_NS, iso, parse_time_ns
from tests.support.builders import at, data_frame
from tests.support.processes import run


def verdicts(station, *seconds, ring=None):
    """Of site A0's subframe at each time."""
    ring = ring or KeyFolder(station.folder / "keys", "XARR").ring()
    frames = [data_frame(ring, 1, start_s) for start_s in seconds]
    trust = Trust.load(station.folder / "trust")
    return [trust.judge("XARR", f, DataBody.decode(f.body)).subframes[0].value for f in frames]


def listed(cli, config, holder="A0"):
    keys = json.loads(cli("keys", "list", config, "--json").stdout)["keys"]
    return [each for each in keys if f".{holder}." in each["name"]]


def test_a_small_authority_certifies_renews_and_revokes(cli, station):
    cli("keys", "authority", "ca", "--name", "Our CA")
    name = Path(cli("keys", "generate", station.config, "a0", "-o", "own").stdout.strip()).stem
    request = cli("keys", "request", station.config).stdout.strip()
    cli("keys", "sign", "ca", request, "--from", iso(at(0)), "--days", 1)
    cli("keys", "install", station.config, f"{name}.pem")
    cli("keys", "install", station.ndc_config, f"{name}.pem", "ca/authority.pem")
    refused = cli("keys", "install", station.ndc_config, f"own/{name}.pem", status=2)
    assert "no installed authority issued it" in refused.stderr
    assert [each["state"] for each in listed(cli, station.config)] == ["signing", "waiting"]
    assert "its certificate is for" in cli("keys", "rotate", station.config, status=2).stderr

    cli("keys", "rotate", station.config, "--at", iso(at(100)))
    old, new = listed(cli, station.config)
    assert (old["state"], new["state"], new["issuer"]) == ("retired", "signing", "CN=Our CA")
    assert verdicts(station, 90, 100, 90_000) == ["verified", "verified", "unknown_key"]

    cli("keys", "sign", "ca", request, "--from", iso(at(80_000)))
    cli("keys", "install", station.ndc_config, f"{name}.pem")
    assert verdicts(station, 100, 90_000) == ["verified", "verified"]

    cli("keys", "revoke", "ca", name, "--from", iso(at(200)))
    cli("keys", "install", station.ndc_config, "ca/authority.crl")
    assert verdicts(station, 90, 190, 200) == ["verified", "verified", "bad_signature"]
    cli("keys", "revoke", station.ndc_config, old["name"], "--all")
    assert (
        "all data"
        in cli("keys", "revoke", station.ndc_config, old["name"], "--from", "2199-01-01").stdout
    )
    cli("keys", "revoke", "ca", name, "--from", "2199-01-01")
    next(station.folder.glob("trust/*.crl")).unlink()
    cli("keys", "install", station.ndc_config, shutil.copy("ca/authority.crl", "crl.pem"))
    assert verdicts(station, 200) == ["bad_signature"]
    assert verdicts(station, 90, 190) == ["bad_signature", "verified"]
    assert {each["state"] for each in listed(cli, station.ndc_config)} == {"revoked"}


def test_an_outside_authority_with_its_own_serial_numbers_and_file_names(cli, station, tool):
    def openssl(words):
        run(tool("openssl"), *words.split())

    cli("keys", "generate", station.config, "A0")
    request = cli("keys", "request", station.config).stdout.strip()
    openssl("req -x509 -newkey rsa:2048 -nodes -keyout ca.key -out ca.crt -subj /CN=Elsewhere")
    openssl(f"x509 -req -in {request} -CA ca.crt -CAkey ca.key -days 30 -outform der -out 7.cer")
    openssl(f"x509 -req -in {request} -CA ca.crt -CAkey ca.key -subj /OU=XARR/CN=A0 -out 1.pem")
    cli("keys", "install", station.ndc_config, "ca.crt")
    assert "give --as" in cli("keys", "install", station.ndc_config, "1.pem", status=2).stderr
    for config in (station.config, station.ndc_config):
        cli("keys", "install", config, "7.cer")
    before_ns = time.time_ns()
    cli("keys", "rotate", station.config, "A0")
    new = listed(cli, station.config)[1]
    from_ns = parse_time_ns(new["signs_from"])
    assert before_ns < from_ns < time.time_ns() + 2 * MINUTE_NS and new["issuer"] == "CN=Elsewhere"
    assert verdicts(station, (from_ns - at(0)) // SECOND_NS) == ["verified"]


def test_a_spare_key_and_a_planned_rotation_are_discarded(cli, station):
    spare, planned = (
        Path(cli("keys", "generate", station.config, "A0").stdout.strip()).stem for _ in "12"
    )
    assert "'keys discard'" in cli("keys", "rotate", station.config, status=2).stderr
    cli("keys", "discard", station.config, spare)
    cli("keys", "rotate", station.config, "--at", "2199-01-01")
    assert [each["state"] for each in listed(cli, station.config)] == ["signing", "scheduled"]
    cli("keys", "discard", station.config, planned)
    (left,) = listed(cli, station.config)
    assert (
        "neither waiting" in cli("keys", "discard", station.config, left["name"], status=2).stderr
    )


def test_a_revocation_list_that_no_installed_authority_signed_is_refused(cli, station):
    name = listed(cli, station.config)[0]["name"]
    cli("keys", "request", station.config, "A0")
    for folder in ("ca", "impostor"):
        cli("keys", "authority", folder)
        cli("keys", "sign", folder, f"{name}.csr")
    cli("keys", "install", station.ndc_config, "ca/authority.pem")
    cli("keys", "revoke", "impostor", name, "--all")
    shutil.copy("impostor/authority.crl", "trust")
    (problem,) = Trust.load(station.folder / "trust").problems
    assert "no installed authority signed" in problem and verdicts(station, 0) == ["verified"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("generate concentrator.toml B7", "B7 signs nothing here; use XARR, A0, A1"),
        ("generate ndc.toml", "a command to XARR must be signed"),
        ("rotate concentrator.toml", "no key is waiting"),
        ("install ndc.toml ndc.toml", "not a certificate"),
        ("revoke ndc.toml XARR.A0.5 --all", "has no certificate XARR.A0.5"),
        ("revoke ndc.toml XARR.A0.5", "give --from TIME"),
    ],
)
def test_mistakes_are_named(cli, station, words, cause):
    assert cause in cli("keys", *words.split(), status=2).stderr


def test_a_refused_pin_is_not_tried_again_until_it_changes(cli, station, token):
    station.configure("A0", more=token)
    cli(
        "keys",
        "install",
        station.ndc_config,
        cli("keys", "generate", station.config, "A0").stdout.strip(),
    )
    cli("keys", "rotate", station.config, "--at", "2020-01-01")
    Path("pin").write_text("111111")
    minutes = iter(range(1000))
    signing = Signing(
        load_settings(station.config, ConcentratorSettings), lambda: next(minutes) * MINUTE_NS
    )
    assert verdicts(station, 0, ring=signing.ring) == ["unsigned"]
    # Without its folder, a token that was asked again would have another complaint.
    Path("tokens").rename("elsewhere")
    assert verdicts(station, 0, ring=signing.ring) == ["unsigned"]
    assert "refused the PIN" in signing.problems.advice["token"]
    Path("elsewhere").rename("tokens")
    Path("pin").write_text("123456")
    assert verdicts(station, 0, ring=signing.ring) == ["verified"]
