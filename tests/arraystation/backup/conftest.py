import shutil
from pathlib import Path

import pytest

from tests.support.centres import Centre

RELEASED = Path(__file__).parents[2] / "releases/0.1.0"


@pytest.fixture
def backups(tmp_path):
    return tmp_path / "backups"


@pytest.fixture
def site(tmp_path):
    """A stopped station and NDC in one folder, with a minute of data and made-up keys."""
    folder = shutil.copytree(RELEASED, tmp_path / "site")
    for path in folder.glob("keys/*.key"):
        path.write_text(f"the secret of {path.name}")
    return folder


@pytest.fixture
def centre(tmp_path, keys, trust):
    """An NDC with half a minute in its store and its archive."""
    (folder := tmp_path / "centre").mkdir()
    return Centre(folder, keys, trust).receive_at(0, 10, 20).archive()
