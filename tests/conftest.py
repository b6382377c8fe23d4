import gc
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import arraystation  # noqa: F401  It keeps NumPy to one core, as for a user.
from tests.support.builders import make_keys
from tests.support.forking import run_command
from tests.support.services import RunningStation

SOFTHSM = Path("/usr/lib/softhsm/libsofthsm2.so")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The longest go first, so that no core is left idle at the end."""
    items.sort(key=lambda item: item.path.name != "test_kills.py")


def pytest_collection_finish():
    """What has been imported stays, so the collector need not walk it again and again."""
    gc.freeze()


@pytest.fixture(scope="session")
def reference_data():
    """The folder of real recordings, which belong to others and are not in the repository."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("ARRAYSTATION_REFERENCE_DATA", default)).resolve()
    if not folder.is_dir():
        message = f"no reference data in {folder}; set ARRAYSTATION_REFERENCE_DATA"
        if os.environ.get("ARRAYSTATION_REQUIRE_REFERENCE_DATA"):
            pytest.fail(message)
        pytest.skip(message)
    return folder


@pytest.fixture(scope="session")
def tool():
    """Finds a program of the system's. CI has them all, so there a missing one fails."""

    def find(name):
        if (path := shutil.which(name)) is None:
            is_required = os.environ.get("ARRAYSTATION_REQUIRE_TOOLS")
            (pytest.fail if is_required else pytest.skip)(f"{name} is not installed")
        return path

    return find


@pytest.fixture(scope="session")
def cli():
    """Run the command line as a user does. A traceback fails the test."""

    def run(*arguments, status=0):
        result = run_command(list(map(str, arguments)))
        assert "Traceback" not in result.stderr, result.stderr
        assert result.returncode == status, result.stdout + result.stderr
        return result

    return run


@pytest.fixture(scope="session")
def keys_and_trust(tmp_path_factory):
    return make_keys(tmp_path_factory.mktemp("keys"))


@pytest.fixture(scope="session")
def keys(keys_and_trust):
    """The private keys of station XARR and its sites A0 and A1."""
    return keys_and_trust[0]


@pytest.fixture(scope="session")
def trust(keys_and_trust):
    return keys_and_trust[1]


@pytest.fixture(scope="session")
def spits(cli, tmp_path_factory):
    """The folder that `init` writes. Tests change only copies of it."""
    folder = tmp_path_factory.mktemp("spits")
    cli("init", folder)
    return folder


@pytest.fixture
def station(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with RunningStation(tmp_path) as station:
        streams = {"A0Z2": "XX.A0..BHZ", "A1Z2": "XX.A1..BHZ"}
        station.tables["A0"] = {
            "name": "A0",
            "driver": "guralp-serial",
            "port": "none",
            "streams": streams,
        }
        station.configure("A0")
        yield station


@pytest.fixture
def token(station, monkeypatch, tool):
    tool("softhsm2-util")
    (folder := station.folder / "tokens").mkdir()
    Path("softhsm.conf").write_text(f"directories.tokendir = {folder}\n")
    monkeypatch.setenv("SOFTHSM2_CONF", str(station.folder / "softhsm.conf"))
    words = "softhsm2-util --init-token --free --label hut --pin 123456 --so-pin 654321"
    subprocess.run(words.split(), check=True, capture_output=True)
    Path("pin").write_text("123456\r\n")
    return f'[token]\nmodule = "{SOFTHSM}"\nlabel = "hut"\npin_file = "pin"'


def pytest_addoption(parser):
    parser.addoption(
        "--digitizer",
        metavar="CONFIG[:NAME]",
        help="Run tests/conformance on the real digitizers in a concentrator's file, or on one.",
    )
    parser.addoption(
        "--digitizer-writes",
        action="store_true",
        help="Let those tests send resend requests to Nanometrics units, and calibrate.",
    )
