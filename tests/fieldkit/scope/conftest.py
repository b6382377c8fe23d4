from contextlib import closing

import pytest

from tests.support.scopes import ScriptedScope


@pytest.fixture
def scope(tmp_path, logbook):
    with closing(ScriptedScope(tmp_path / "recordings")) as scripted:
        yield scripted
