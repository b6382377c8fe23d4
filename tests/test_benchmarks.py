"""The benchmarks are too slow for CI, but must not stop working unnoticed."""

import subprocess
import sys
from pathlib import Path

import pytest

PROJECT = Path(__file__).parents[1]


@pytest.mark.slow
def test_every_benchmark_can_be_imported():
    names = sorted(f"benchmarks.{path.stem}" for path in PROJECT.glob("benchmarks/[a-z]*.py"))
    assert "benchmarks.overview" in names
    # In a process of its own, since some of them set the numerical libraries' threads.
    command = [sys.executable, "-c", f"import {', '.join(names)}"]
    result = subprocess.run(command, cwd=PROJECT, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
