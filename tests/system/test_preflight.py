import json
import socket


def findings(cli, config, level, *options, status=0):
    result = json.loads(cli("preflight", config, "--json", *options, status=status).stdout)
    assert result["ready"] == (not status)
    return {f["subject"]: f["text"] for f in result["findings"] if f["level"] == level}


def test_a_sound_station_and_ndc_are_ready_and_a_stranger_is_told(cli, station):
    station.plug_in("A0")
    station.configure(
        "A0", more='budget = "100 MB"\n[channels]\n"XX.A0..BHZ" = { sample_rate_hz = 40 }'
    )
    assert "station XARR" in findings(cli, station.ndc_config, "ok")
    assert not (station.folder / "frames").exists()
    station.start("ndc")
    assert findings(cli, station.config, "warning", "--link-kbit-s", 64) == {}
    assert not (station.folder / "buffer").exists()
    station.config.write_text(station.config.read_text().replace("XARR", "ELSE"))
    faults = findings(cli, station.config, "fault", status=1)
    assert "no key named ELSE" in faults["keys"] and "'ELSE' is not in" in faults["link NDC"]


def test_each_fault_of_a_station_is_named(cli, station):
    station.plug_in("A0")
    station.tables["A0"]["baud"] = 300
    station.tables["A1"] = station.tables["A0"] | {
        "name": "A1",
        "port": "/dev/absent",
        "streams": {"A1Z2": "XX.A1..BHZ"},
    }
    (key,) = station.folder.glob("keys/*.A0.*.key")
    key.chmod(0o644)
    with socket.create_server(("127.0.0.1", 0)) as busy:
        more = f'budget = "20 MB"\nmetrics = "127.0.0.1:{busy.getsockname()[1]}"\n'
        station.configure(
            "A0", "A1", more=more + '[channels]\n"XX.A0..BHZ" = { sample_rate_hz = 40 }'
        )
        faults = findings(cli, station.config, "fault", "--link-kbit-s", 1, status=1)
    expected = {
        "digitizer A0": "300 baud is too slow",
        "digitizer A1": "no serial port /dev/absent",
        "metrics": "in use",
        f"key {key.stem}": "chmod 600",
        "buffer": "holds 1.5 days",
        "link NDC": "further behind",
    }
    assert faults.keys() == expected.keys()
    assert all(words in faults[subject] for subject, words in expected.items())


def test_each_fault_of_an_ndc_is_named(cli, station):
    text = station.ndc_config.read_text().replace("2 MB", "900 TB")
    station.ndc_config.write_text(text + '[[station]]\nname = "ELSE"\nnetwork = "XX"\n')
    (station.folder / "trust" / "torn.pem").write_text("-----BEGIN CERT")
    faults = findings(cli, station.ndc_config, "fault", status=1)
    assert faults.keys() == {"disk", "trust", "station ELSE"}
