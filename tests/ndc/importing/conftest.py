import pytest

from tests.support.carried import Site, recorded_station


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    return recorded_station(tmp_path_factory.mktemp("station"))


@pytest.fixture
def site(recorded, tmp_path, cli):
    return Site(recorded.write_ndc(tmp_path / "ndc"), cli)
