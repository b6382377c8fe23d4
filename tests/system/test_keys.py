"""Keys that change or fail under running services."""

from pathlib import Path

from station.cd11.data import DataBody
from station.samples import join
from station.times import MINUTE_NS, iso
from tests.support.benches import RATE_HZ
from tests.support.builders import at
from tests.support.waiting import until


def test_a_rotation_during_an_outage_leaves_all_data_verified(cli, station):
    station.plug_in("A0")
    station.plug_in("A1")
    station.tables["A1"]["gps_rollovers"] = 1  # A wrong clock must not move the rotation.
    station.configure("A0", "A1")
    cli(
        "keys",
        "install",
        station.ndc_config,
        *cli("keys", "generate", station.config).stdout.split(),
    )
    service = station.start("concentrator")
    station.record(30)
    assert (
        "never changes"
        in cli("keys", "rotate", station.config, "--at", iso(at(0)), status=2).stderr
    )

    from_ns = at(station.time_s) + 6 * MINUTE_NS
    cli("keys", "rotate", station.config, "--at", iso(from_ns))
    station.record(7 * 60)

    during_outage = [each for each in station.frames() if each.start_ns < at(10**6)]
    station.start("ndc")
    station.deliver()
    counts = station.ndc_status()["subframes"]
    assert counts["verified"] == sum(counts.values()) >= len(during_outage)
    (trace,) = station.archive().select(station="A0")
    assert (trace.stats.starttime.ns, len(trace)) == (at(0), station.time_s * RATE_HZ)
    new_ids = {int(path.stem.split(".")[2]) for path in station.folder.glob("*.pem")}
    for stored in during_outage:
        assert (stored.frame.key_id in new_ids) == (stored.start_ns >= from_ns)
        for subframe in DataBody.decode(stored.frame.body).readable():
            assert (subframe.key_id in new_ids) == (subframe.start_ns >= from_ns)
    assert service.poll() is None and "signing from" in cli("log", station.config).stdout


def test_data_flows_on_unsigned_while_the_token_is_gone(cli, station, token):
    station.plug_in("A0")
    station.configure("A0", more=token)
    certificate = cli("keys", "generate", station.config, "A0").stdout.strip()
    assert cli("keys", "request", station.config).stdout.strip().endswith(".csr")
    cli("keys", "install", station.ndc_config, certificate)
    cli("keys", "rotate", station.config, "--at", "2020-01-01")
    assert not list(station.folder.rglob(f"{Path(certificate).stem}.key"))
    station.start("ndc")
    station.start("concentrator")
    station.record(10)
    station.deliver()
    assert station.ndc_status()["subframes"]["verified"]

    Path("tokens").rename("elsewhere")
    station.record(10)
    until(lambda: station.ndc_status()["subframes"]["unsigned"])
    assert "data goes on unsigned" in cli("status", station.config, status=1).stdout
    assert "unsigned; held back" in cli("status", station.ndc_config, status=1).stdout
    verified = station.ndc_status()["subframes"]["verified"]

    Path("elsewhere").rename("tokens")

    def is_signing_again():
        station.record(10)
        return station.status()["keys"]["advice"] == []

    until(is_signing_again, every_s=0.25)
    station.record(30)
    until(lambda: station.ndc_status()["subframes"]["verified"] > verified + 2)
    subframes = [s for f in station.frames() for s in DataBody.decode(f.frame.body).readable()]
    assert all(bool(each.authenticated) == bool(each.signature) for each in subframes)
    assert len(join(each.to_block("XX") for each in subframes if each.channel == "BHZ")) == 1
