"""Services that cannot start, or are ended while they do."""

import shutil

import pytest


@pytest.mark.parametrize(
    ("service", "needed"), [("concentrator", "keys"), ("ndc", "trust"), ("ndc", "stations.xml")]
)
def test_a_missing_file_stops_a_service_with_status_2(cli, spits, tmp_path, service, needed):
    shutil.copytree(spits, tmp_path / "copy", ignore=shutil.ignore_patterns(needed))
    assert (
        f"copy/{needed}: " in cli(service, tmp_path / "copy" / f"{service}.toml", status=2).stderr
    )
