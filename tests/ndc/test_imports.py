import subprocess
import sys


def test_the_processes_that_filter_nothing_do_not_load_scipys_filters():
    script = "import sys, ndc.service, ndc.serving.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "seismology.polarisation" in loaded
    assert not {"scipy.signal", "scipy.stats", "scipy.cluster"} & set(loaded)
