"""The Wadati diagram: S - P against the time of P, with the fitted line and its errors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from seismology.plots.drawing import INK, MARK, QUIET, SIGNAL
from seismology.plots.panels import panels_png
from seismology.source.wadati import WadatiLine
from station.times import SECOND_NS, iso


def wadati_png(results: Mapping[str, WadatiLine | str]) -> bytes:
    """Draw a diagram for each event, or the reason why it has none."""
    return panels_png(results, _draw, (4.4, 4.6))


def _draw(part: Any, line: WadatiLine) -> None:
    axes, below = part.subplots(2, sharex=True, height_ratios=[3, 1.2])
    p_s = np.array([(each.p.time_ns - line.origin_time_ns) / SECOND_NS for each in line.pairs])
    times_s, slope = np.linspace(0, 1.05 * p_s.max()), line.vp_vs - 1
    by_slope_s, by_origin_s = times_s * line.vp_vs_error, slope * line.origin_time_error_s
    cross = 2 * line.correlation * by_slope_s * by_origin_s
    errors_s = np.sqrt(np.maximum(by_slope_s**2 + by_origin_s**2 - cross, 0))
    lags_s = np.array([each.s_minus_p_s for each in line.pairs])
    residuals_s = np.array([each.residual_s for each in line.pairs])
    kinds = np.array([each.phases if each.is_used else "set aside" for each in line.pairs])
    for own_axes, fitted_s, values_s in ((axes, slope * times_s, lags_s), (below, 0, residuals_s)):
        own_axes.fill_between(
            times_s, fitted_s - errors_s, fitted_s + errors_s, fc=SIGNAL, alpha=0.2
        )
        own_axes.plot(times_s, fitted_s + 0 * times_s, color=SIGNAL, lw=1)
        for kind, marker in zip(sorted(set(kinds)), "os^Dvp", strict=False):
            style = {"marker": marker, "color": INK, "mfc": INK if marker == "o" else "white"}
            style |= {"marker": "x", "color": MARK} if kind == "set aside" else {}
            own_axes.plot(
                p_s[kinds == kind], values_s[kinds == kind], ls="", ms=5, label=kind, **style
            )
        own_axes.tick_params(labelsize=8)
    for pair, time_s in zip(line.pairs, p_s, strict=True):
        if not pair.is_used:
            style = {"textcoords": "offset points", "color": MARK, "ha": "right"}
            place = time_s, pair.s_minus_p_s
            axes.annotate(pair.p.station.name, place, (-5, 3), size=7, parse_math=False, **style)
    axes.axhline(0, color=QUIET, lw=0.7)
    axes.legend(loc="upper left", fontsize=8)
    axes.set_title(
        f"Vp/Vs {line.vp_vs:.3f} ± {line.vp_vs_error:.3f}\n"
        f"origin {iso(line.origin_time_ns)[:22]} ± {line.origin_time_error_s:.2f} s",
        size=10,
    )
    axes.set_ylabel("S − P (s)", size=9)
    below.set_ylabel("residual (s)", size=9)
    below.set_xlabel("P, after the origin time (s)", size=9)
