"""An hour of 9 channels against 20 templates, and ObsPy's `correlate_stream_template`.

python -m benchmarks.correlation_speed

Both give each template's mean of fully normalised coefficients. Ours filters the data too; the
baseline is handed data that is filtered already, in double precision as ObsPy's filters leave it.
"""

import sys
from fractions import Fraction

import numpy as np
import obspy
from obspy.signal.cross_correlation import correlate_stream_template

from benchmarks.measuring import best_times_s
from seismology.beams.filters import Traces
from seismology.beams.recipe import Band
from seismology.correlation.search import correlate
from seismology.correlation.templates import make_template
from seismology.numerics import Floats
from sim.ground import GroundMotion
from station.channels import ChannelId
from station.metadata.arces import arces_sensors
from station.times import HOUR_NS, SECOND_NS

_RATE_HZ, _LENGTH_S, _TARGET = Fraction(40), 20, 15
_EDGE = 40
_SENSORS = [sensor for sensor in arces_sensors() if sensor.is_vertical][:9]


def _stream(traces: dict[ChannelId, Traces]) -> obspy.Stream:
    return obspy.Stream(
        [
            obspy.Trace(
                each.astype(np.float64), {"sampling_rate": float(_RATE_HZ), "station": c.site}
            )
            for c, each in traces.items()
        ]
    )


def main() -> int:
    hour = GroundMotion(_SENSORS, 1).blocks(0, HOUR_NS)
    starts_ns = [(100 + 170 * number) * SECOND_NS for number in range(20)]
    templates = [
        make_template(str(t), [b.between(t, t + _LENGTH_S * SECOND_NS) for b in hour], Band(3, 6))
        for t in starts_ns
    ]
    count = len(hour[0]) - templates[0].span + 1
    lanes, _ = correlate(templates[:1], hour, 0, count)
    data = _stream({channel: lane.trace[: len(hour[0])] for channel, lane in lanes.items()})
    cuts = [_stream({w.channel: w.samples for w in each.windows}) for each in templates]

    def ours() -> list[Traces]:
        return [s.mean(1)[:count] for s in correlate(templates, hour, 0, count)[1]]

    def theirs() -> list[Floats]:
        return [
            np.mean([t.data for t in correlate_stream_template(data, cut)], axis=0) for cut in cuts
        ]

    difference = np.abs(np.array(ours()) - theirs())[:, _EDGE:-_EDGE].max()
    ours_s, theirs_s = best_times_s(ours, theirs)
    print(f"{ours_s:.3f} s against {theirs_s:.3f} s, {theirs_s / ours_s:.1f} times as fast")
    print(f"largest difference in a mean coefficient: {difference:.1e}")
    return int(theirs_s / ours_s < _TARGET or difference > 0.01)


if __name__ == "__main__":
    sys.exit(main())
