"""The script that makes `ak135.npz` from the model that ObsPy ships, with its TauP.

python -m seismology.earth.tabulate

The file holds ak135's velocities, and the phases that are reflected or pass through the core.
"""

from pathlib import Path
from typing import Any

import numpy as np
import obspy.taup
from obspy.taup.seismic_phase import SeismicPhase

from seismology.numerics import Floats

_DEPTHS_KM = np.array([0, 35, 100, 200, 300, 410, 500, 600, 700], np.float64)
_DISTANCES_DEG = np.arange(181, dtype=np.float64)
_TAUP_NAMES = {"PKPdf": "PKIKP", "PKPbc": "PKP", "PKPab": "PKP", "pPKP": "pPKIKP"}
_PHASES = (*_TAUP_NAMES, "PKiKP", "PcP", "ScP", "PcS", "ScS", "PP", "SS", "pP", "sP", "sS", "SKS")


def _curve(name: str, model: Any) -> Floats:
    phase = SeismicPhase(_TAUP_NAMES.get(name, name), model)
    angles, times_s, slownesses = phase.dist, phase.time, phase.ray_param
    curve = np.full((2, len(_DISTANCES_DEG)), np.nan)
    for column, angle in enumerate(np.radians(_DISTANCES_DEG)):
        arrivals = []
        for ray in np.flatnonzero((angles[:-1] - angle) * (angles[1:] - angle) <= 0):
            width = angles[ray + 1] - angles[ray]
            # The branch ab is the one that comes nearer as its rays steepen.
            if width and not (name[:3] == "PKP" and (width < 0) != (name == "PKPab")):
                past = angle - angles[ray]
                slowness = slownesses[ray] + (slownesses[ray + 1] - slownesses[ray]) * past / width
                time_s = times_s[ray] + past * (slowness + slownesses[ray]) / 2
                arrivals.append((time_s, np.radians(slowness)))
        if arrivals:
            curve[:, column] = min(arrivals)
    return curve


def main() -> None:
    """Compute the tables, and write `ak135.npz` beside this module."""
    earth = obspy.taup.TauPyModel("ak135").model
    # From the very surface there is no depth phase, so that row is from just below it.
    models = [earth.depth_correct(max(depth_km, 0.01)) for depth_km in _DEPTHS_KM]
    profile = np.loadtxt(Path(obspy.taup.__file__).parent / "data" / "ak135.tvel", skiprows=2)
    np.savez_compressed(
        Path(__file__).with_name("ak135.npz"),
        version=1,
        profile=profile[: np.flatnonzero(profile[:, 2] == 0)[0], :3],
        phases=_PHASES,
        depths_km=_DEPTHS_KM,
        distances_deg=_DISTANCES_DEG,
        curves=np.array([[_curve(name, m) for name in _PHASES] for m in models], np.float32),
    )


if __name__ == "__main__":
    main()
