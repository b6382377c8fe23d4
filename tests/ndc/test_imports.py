import pytest

from tests.support.processes import run_python


def loaded_by(modules):
    script = f"import sys, {modules}; print(*sys.modules)"
    return set(run_python(script).stdout.split())


@pytest.mark.slow
def test_the_processes_that_filter_nothing_do_not_load_scipys_filters():
    loaded = loaded_by("ndc.worker_setup, ndc.serving.main")
    assert "seismology.polarisation" in loaded
    assert not {"scipy.signal", "scipy.stats", "scipy.cluster"} & loaded
