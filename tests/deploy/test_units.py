import re
import shutil
import subprocess
from pathlib import Path

import pytest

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
    result = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
    assert result.returncode == 0 and name not in result.stderr, result.stderr
    result = subprocess.run(
        [analyze, "security", "--offline=true", unit], capture_output=True, text=True
    )
    assert float(re.search(r"exposure level .*: (\d+\.\d)", result.stdout)[1]) < 2.5
