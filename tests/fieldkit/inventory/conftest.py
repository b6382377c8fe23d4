import json
from pathlib import Path

import obspy
import pytest

SITES = """\
network,site,latitude,longitude,elevation,sensor,digitizer,components,rate,start
NO,A0,60.735,11.541,302,CMG-3TB,DM24,ZNE,80,2020-01-01
NO,A1,60.744,11.541,315,GS-13,HRD24,Z,40,2020-01-01
"""


@pytest.fixture(scope="session")
def obspy_data():
    return Path(obspy.__file__).parent


@pytest.fixture
def make(cli, tmp_path):
    """Makes StationXML of a table, and gives its path; or the message, if it is to be refused."""

    def run(table=SITES, status=0):
        (tmp_path / "sites.csv").write_text(table)
        path = tmp_path / "stations.xml"
        result = cli("inventory", "make", tmp_path / "sites.csv", "-o", path, status=status)
        assert path.exists() == (status == 0)
        return result.stderr if status else path

    return run


@pytest.fixture
def epochs(cli):
    """Gives some figures of each epoch that `inventory show` lists for a pattern."""

    def show(path, pattern, *keys):
        listed = json.loads(cli("inventory", "show", path, pattern, "--json").stdout)["epochs"]
        return [(each["start"][:10], *(each[key] for key in keys)) for each in listed]

    return show
