import gc
import os
import shutil
import signal
from itertools import filterfalse
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

import arraystation  # noqa: F401  It keeps NumPy to one core, as for a user.
from tests.support import processes
from tests.support.builders import make_keys
from tests.support.forking import run_command
from tests.support.services import RunningStation

SOFTHSM = Path("/usr/lib/softhsm/libsofthsm2.so")

# A shell's background job ignores Ctrl-C, and so would the commands that tests send it to.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# Hypothesis also draws the constants of whichever modules are loaded, and has no setting against
# that. A test's examples would then depend on the tests that ran before it.
providers._get_local_constants = providers.Constants


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Each worker's share begins with long tests, so that no core is left idle at the end."""

    def is_long(item):
        return item.path.parent.name == "system" or item.get_closest_marker("slow")

    count = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
    long, rest = list(filter(is_long, items)), list(filterfalse(is_long, items))
    share = -(-len(rest) // count)
    items[:] = [item for n in range(count) for item in long[n::count] + rest[n * share :][:share]]


def pytest_collection_finish():
    """What has been imported stays, so the collector need not walk it again and again."""
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _logbook_apart(tmp_path_factory):
    """No test writes in the user's own logbook. One that reads it uses the `logbook` fixture."""
    os.environ["ARRAYSTATION_LOGBOOK"] = str(tmp_path_factory.mktemp("logbook"))


@pytest.fixture
def logbook(tmp_path, monkeypatch):
    """An empty logbook's folder, for the commands that this test runs."""
    monkeypatch.setenv("ARRAYSTATION_LOGBOOK", str(folder := tmp_path / "logbook"))
    return folder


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
    """The files of a station and its NDC, in the working folder. Nothing is started yet."""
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
    """The `[token]` table of an empty SoftHSM token in the station's folder."""
    tool("softhsm2-util")
    (folder := station.folder / "tokens").mkdir()
    Path("softhsm.conf").write_text(f"directories.tokendir = {folder}\n")
    monkeypatch.setenv("SOFTHSM2_CONF", str(station.folder / "softhsm.conf"))
    words = "softhsm2-util --init-token --free --label XARR --pin 123456 --so-pin 654321"
    processes.run(*words.split())
    Path("pin").write_text("123456\r\n")
    return f'[token]\nmodule = "{SOFTHSM}"\nlabel = "XARR"\npin_file = "pin"'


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
