"""The file of what is left to search, which several processes change."""

import pytest

from ndc.processing.to_reprocess import ToReprocess
from ndc.settings import NdcSettings
from station.errors import InputError
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.runtime.process import sole_owner
from station.runtime.settings import load_settings


def test_even_the_first_change_shuts_other_writers_out(tmp_path):
    class WatchedDisk(Disk):
        def replace(self, path, data):
            with pytest.raises(InputError, match="in use"), sole_owner(path.parent):
                pass
            super().replace(path, data)

    (config := tmp_path / "ndc.toml").write_text('[[station]]\nname = "SPITS"\nnetwork = "NO"\n')
    settings = load_settings(config, NdcSettings)
    spans = ToReprocess(settings, settings.stations[0], WatchedDisk())
    spans.note_imported(RangeSet([(10, 20)]))
    assert spans.imported_ns() == RangeSet([(10, 20)])
