import subprocess
import sys


def loaded_by(modules):
    script = f"import sys, {modules}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_the_processes_that_filter_nothing_do_not_load_scipys_filters():
    loaded = loaded_by("ndc.worker_setup, ndc.serving.main")
    assert "seismology.polarisation" in loaded
    assert not {"scipy.signal", "scipy.stats", "scipy.cluster"} & loaded
