"""A wrong configuration is named in the status with the line that would mend it."""

import pytest

from tests.support.worlds import TestWorld, dm24, unit_of


def advice(unit, /, seconds=300, station=None, **changes):
    settings = unit.settings
    unit.settings = lambda lines: {
        k: v for k, v in (settings(lines) | changes).items() if v is not None
    }
    world = TestWorld(unit, dm24("tcp", site="B0"), rate=80, station=station or {})
    world.run(seconds)
    wrong, other = world.station.core.status().digitizers
    assert other.channels[0].silent_s < 6 and not other.advice
    return " | ".join(wrong.advice)


@pytest.mark.parametrize("kind", ["guralp-serial", "nanometrics-serial"])
@pytest.mark.parametrize("baud", [4800, 57600])
def test_a_wrong_baud_rate(kind, baud):
    unit = unit_of(kind)
    unit.baud = baud
    assert advice(unit, baud=19200).endswith(f"is read at that; set baud = {baud}")


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("guralp-serial", {"driver": "nanometrics-serial", "streams": {"0": "XX.A0..BHZ"}}),
        (
            "nanometrics-serial",
            {"driver": "guralp-serial", "streams": {"A0Z2": "XX.A0..BHZ"}, "mass_full_scale": None},
        ),
        (
            "nanometrics-naqs",
            {"driver": "seedlink", "streams": ["XX.A0..BHZ"]}
            | dict.fromkeys(["dap", "user", "password", "mass_full_scale"]),
        ),
    ],
)
def test_a_wrong_protocol(kind, changes):
    assert advice(unit_of(kind), **changes).endswith(f'set driver = "{kind}"')


@pytest.mark.parametrize(
    ("kind", "streams", "remedy"),
    [
        ("guralp-scream", {"A0N2": "XX.A0..BHN"}, 'add A0Z2 = "NET.STA.LOC.CHA"'),
        ("nanometrics-udp", {"100/1": "XX.A0..BHN"}, 'add "100/0" = "NET.STA.LOC.CHA"'),
        ("nanometrics-np", {"100/151": "XX.A0..BHN"}, 'add "100/137" = "NET.STA.LOC.CHA"'),
        ("nanometrics-naqs", {"A0.HHZ": "XX.A0..BHZ"}, "under streams, name one of: A0.BHZ"),
        ("seedlink", ["XX.A9..BHZ"], 'check "XX.A9.*" under streams'),
        ("cd11", ["XX.A0..BHN"], 'add "NET.A0..BHZ" to streams'),
    ],
)
def test_a_wrong_stream(kind, streams, remedy):
    assert remedy in advice(unit_of(kind), 60, streams=streams)


def test_a_stream_that_never_comes():
    streams = ["XX.A0..BHZ", "XX.A0..HHN"]
    assert "XX.A0..HHN has sent nothing" in advice(unit_of("seedlink"), 700, streams=streams)


def test_a_wrong_unit_name():
    assert 'set unit = "A0"' in advice(unit_of("cd11"), 20, unit="OTHER")


def test_a_wrong_dap_password():
    assert 'password = "…"' in advice(unit_of("nanometrics-naqs"), 60, password="guess")


def test_a_changed_sample_rate():
    station = {"channels": {"XX.A0..BHZ": {"sample_rate_hz": 40}}}
    assert '"XX.A0..BHZ" = { sample_rate_hz = 80 }' in advice(dm24(), 30, station)
