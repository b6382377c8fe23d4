"""What `init` writes, and what the services say about mistakes in it."""

import json
import re

import pytest

from arraystation.cli.common.configs import load_either
from station import InputError
from station.keys.key_folder import KeyFolder


def test_spits_has_nine_sites_with_a_private_key_each(spits):
    settings = load_either(spits / "concentrator.toml")
    keys = KeyFolder(settings.keys, "SPITS").ring()
    assert sum(len(each.streams) for each in settings.digitizers) == 21 and not settings.channels
    assert len({keys.signer(each.name).key_id for each in settings.digitizers}) == 9
    assert {path.stat().st_mode & 0o777 for path in settings.keys.glob("*.key")} == {0o600}
    assert load_either(spits / "ndc.toml").listen.host == "127.0.0.1"


@pytest.mark.parametrize("name", ["concentrator.toml", "ndc.toml"])
def test_every_commented_setting_is_valid(spits, tmp_path, name):
    text, count = re.subn(r"(?m)^# (\w+ = |\[\[)", r"\1", (spits / name).read_text())
    (tmp_path / name).write_text(text)
    assert count >= 5 and load_either(tmp_path / name)


def test_init_overwrites_nothing(cli, spits):
    before = sorted(spits.rglob("*"))
    assert "exists already" in cli("init", spits, status=2).stderr
    assert sorted(spits.rglob("*")) == before


def test_init_from_real_stationxml(cli, reference_data, tmp_path):
    inventory = reference_data / "arrays/geometry/ARCES.xml"
    result = json.loads(
        cli("init", tmp_path, "--inventory", inventory, "--name", "ARCES", "--json").stdout
    )
    settings = load_either(tmp_path / "concentrator.toml")
    assert (result["station"], len(settings.digitizers), len(settings.recorded)) == (
        "ARCES",
        25,
        75,
    )


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (
            "concentrator",
            "\nbaud =",
            "\nbuad =",
            "digitizer[1].buad: is not a setting here; did you mean baud?",
        ),
        ("concentrator", '"4 GB"', '"lots"', "budget: 'lots' is not a size; write it with a unit"),
        (
            "concentrator",
            '"127.0.0.1:8041"',
            '"ndc"',
            "destination[1].routes[1]: 'ndc' is not an address",
        ),
        (
            "concentrator",
            '= "NO.SPA0..HHZ"',
            '= "SPA0"',
            "streams.SPA0Z2: 'SPA0' is not a channel id",
        ),
        ("concentrator", "ttyUSB1", "ttyUSB0", "the port /dev/ttyUSB0 is given twice"),
        ("concentrator", '= "SPITS"', "= SPITS", "not valid TOML"),
        ("concentrator", '"4 GB"', "9" * 400, "budget: a whole number is too large"),
        ("concentrator", '"4 GB"', "9" * 5000, "a whole number is too large"),
        ("concentrator", "19200", "0x" + "f" * 5000, "digitizer: a whole number is too large"),
        ("concentrator", "4 GB", "9" * 5000 + " GB", "is not a size"),
        (
            "concentrator",
            '"buffer"',
            '"~nouser/x"',
            "store: ~nouser is no user's",
        ),
        ("concentrator", '"buffer"', '"a\\u0000"', "store: a path cannot hold"),
        ("ndc", '# model = "ak135"', 'model = "~nouser/x"', "model: ~nouser is no"),
        ("ndc", "[[station]]", "[station]", "takes double brackets: [[station]]"),
        ("ndc", 'network = "NO"', "", "station[1].network: is missing; add it"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_is_named_with_file_key_and_remedy(spits, tmp_path, name, old, new, message):
    path = tmp_path / f"{name}.toml"
    path.write_text((spits / path.name).read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=f"^{re.escape(str(path))}: .*{re.escape(message)}"):
        load_either(path)
