"""The benchmarks are too slow for CI, but must not stop working unnoticed."""

from importlib import import_module
from pathlib import Path

import pytest


@pytest.mark.slow
def test_every_benchmark_can_be_imported():
    paths = Path(__file__).parents[1].glob("benchmarks/[a-z]*.py")
    modules = {path.stem: import_module(f"benchmarks.{path.stem}") for path in paths}
    assert callable(modules["overview"].main)
