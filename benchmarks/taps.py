"""Score the tap test on seeded sensors, mounts, hands and wirings.

python -m benchmarks.taps [SENSORS [FIRST_SEED]]

The hand taps six times each way by the clock, and does not heed what the guide says.
"""

import sys
from collections import Counter

import numpy as np

from fieldkit.tap.directions import parse_order
from fieldkit.tap.guide import TapGuide
from fieldkit.tap.sensor import describe_sensor
from fieldkit.tap.wiring import judge_taps
from sim.tapping import SimulatedTap, tapped_recording
from station.channels import ChannelId
from station.times import SECOND_NS

CHANNELS = [ChannelId("XX", "TAP", "", f"HH{code}") for code in "ZNE"]
RIGHT = np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]])
ORDER = parse_order("down,north,east", 3)
# The range of each kind's contact in seconds, and whether the force stays.
HANDS = {
    "tap": (0.003, 0.05, False),
    "short push": (0.05, 0.15, False),
    "slow push": (0.15, 2, False),
    "push and hold": (0.02, 1, True),
}


def score(seed: int, hand: str) -> str:
    random = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    true = RIGHT
    if seed % 4:
        true = RIGHT[random.permutation(3)] * random.choice([-1, 1], (3, 1))
    derivatives, period_s = [(2, 100), (1, 120), (1, 30), (1, 1), (1, 0.22)][random.integers(5)]
    mount = {
        "resonance_hz": between(15, 200),
        "mount_damping": between(0.03, 0.5),
        "height_m": between(0.04, 1),
        "derivatives": derivatives,
        "period_s": period_s,
    }
    peak_counts, (shortest_s, longest_s, is_held) = between(2e4, 1e7), HANDS[hand]
    taps = [
        SimulatedTap(
            round((12 + 30 * step + 2.5 * number + random.random() / 2) * SECOND_NS),
            tuple(np.array(direction.vector) + random.normal(0, 0.15, 3)),
            peak_counts * between(0.5, 2),
            between(shortest_s, longest_s),
            is_held,
            **mount,
        )
        for step, direction in enumerate(ORDER)
        for number in range(6)
    ]
    rate_hz = int(random.choice([40, 50, 80, 100, 200]))
    blocks = tapped_recording(taps, dict(zip(CHANNELS, true, strict=True)), rate_hz, seed=seed)
    sensor = describe_sensor(CHANNELS, blocks, None, 0)
    guide = TapGuide(sensor, ORDER, 3, 120)
    for end_s in range(2, blocks[0].end_ns // SECOND_NS, 2):
        if not guide.is_over:
            span_ns = (end_s - 2) * SECOND_NS, end_s * SECOND_NS
            list(guide.take([block.between(*span_ns) for block in blocks], end_s))
    verdicts = judge_taps(sensor, guide.series)
    for verdict, axis, right in zip(verdicts, true, RIGHT, strict=True):
        is_told = verdict.verdict != "undetermined"
        if is_told and (verdict.axis @ axis < 0.7 or verdict.is_faulty == (axis @ right == 1)):
            print(f"seed {seed}, {hand}: {verdict.channel} {verdict.verdict}; {rate_hz} Hz {mount}")
            return "wrong"
    return "undetermined" if any(each.verdict == "undetermined" for each in verdicts) else "right"


def main(count: int = 300, first_seed: int = 0) -> None:
    for hand in HANDS:
        scores = Counter(score(seed, hand) for seed in range(first_seed, first_seed + count))
        print(f"{hand}:", ", ".join(f"{scores[k]} {k}" for k in ("right", "undetermined", "wrong")))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
