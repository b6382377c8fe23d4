"""The script that makes `ak135.npz` and `ellipticity.npz` from ObsPy's ak135, with its TauP.

pip install ellipticipy; python -m seismology.earth.tabulate

The first holds ak135's velocities, and the phases that are reflected or pass through the core. The
second holds the coefficients of ellipticity, by Russell, Rudge, Irving and Cottaar (2022).
"""

from pathlib import Path
from typing import Any

import numpy as np
import obspy.taup
from ellipticipy.tools import ellipticity_coefficients
from obspy.taup.seismic_phase import SeismicPhase

from seismology.numerics import Floats

_DEPTHS_KM = np.array([0, 35, 100, 200, 300, 410, 500, 600, 700], np.float64)
_DISTANCES_DEG = np.arange(181, dtype=np.float64)
_TAUP_NAMES = {"PKPdf": "PKIKP", "PKPbc": "PKP", "PKPab": "PKP", "pPKP": "pPKIKP"}
_PHASES = (*_TAUP_NAMES, "PKiKP", "PcP", "ScP", "PcS", "ScS", "PP", "SS", "pP", "sP", "sS", "SKS")
_FIRST_ARRIVALS = {"P": ["p", "P", "Pdiff"], "S": ["s", "S", "Sdiff"]}
_ELLIPTICITY_DEPTHS_KM = np.array([0, 200, 450, 700], np.float64)
_ELLIPTICITY_DISTANCES_DEG = _DISTANCES_DEG[::5]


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


def _ellipticity(name: str, model: Any, depth_km: float) -> Floats:
    """Return a phase's three coefficients by distance; where it does not come, the nearest."""
    names = _FIRST_ARRIVALS.get(name) or [_TAUP_NAMES.get(name, name)]
    found = {}
    for distance_deg in _ELLIPTICITY_DISTANCES_DEG:
        rays = model.get_ray_paths(max(depth_km, 0.01), max(distance_deg, 0.01), names)
        if rays := [ray for ray in rays if ray.purist_distance <= 180]:
            found[distance_deg] = ellipticity_coefficients(rays[-1 if name == "PKPab" else 0])
    columns = np.array(list(found.values())).T
    return np.array([np.interp(_ELLIPTICITY_DISTANCES_DEG, list(found), c) for c in columns])


def _write_ellipticity(model: Any) -> None:
    names = [*_FIRST_ARRIVALS, *_PHASES]
    table = [[_ellipticity(name, model, km) for name in names] for km in _ELLIPTICITY_DEPTHS_KM]
    np.savez_compressed(
        Path(__file__).with_name("ellipticity.npz"),
        version=1,
        phases=names,
        depths_km=_ELLIPTICITY_DEPTHS_KM,
        distances_deg=_ELLIPTICITY_DISTANCES_DEG,
        coefficients_s=np.array(table, np.float32).round(3),
    )


def main() -> None:
    """Compute the tables, and write them beside this module."""
    _write_ellipticity(model := obspy.taup.TauPyModel("ak135"))
    earth = model.model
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
