import re
import shutil
from pathlib import Path

import pytest

from tests.support.processes import run

DEPLOY = Path(__file__).parents[2] / "deploy"


@pytest.mark.parametrize("service", ["concentrator", "ndc"])
def test_systemd_finds_no_fault_and_little_exposure(service, tmp_path, tool):
    analyze, name = tool("systemd-analyze"), f"arraystation-{service}.service"
    # The program that a unit names must exist.
    text = (
        (DEPLOY / name)
        .read_text()
        .replace("/opt/arraystation/current/bin/arraystation", shutil.which("true"))
    )
    (unit := tmp_path / name).write_text(text)
    result = run(analyze, "verify", unit)
    assert name not in result.stderr, result.stderr
    result = run(analyze, "security", "--offline=true", unit)
    assert float(re.search(r"exposure level .*: (\d+\.\d)", result.stdout)[1]) < 2.5
