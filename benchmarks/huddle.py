"""Score `check huddle` on seeded huddles: its errors, how often its intervals hold, self-noise.

python -m benchmarks.huddle [HUDDLES [FIRST_SEED]]
"""

import math
import sys
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from fieldkit.checks.huddle.results import HuddleLimits
from fieldkit.checks.huddle.verdicts import judge_huddle
from seismology.earth.sphere import wrap_deg
from seismology.sensors.survey import make_survey
from sim.huddles import PierSensor, huddle


def random_sensor(random: np.random.Generator, is_reference: bool) -> PierSensor:
    """Half of the others are within the limits. Some are noisier than the ground above 1 Hz."""
    true = PierSensor(
        noise_counts=10 ** random.uniform(0, 2),
        rate_hz=int(random.choice([40, 50, 100])),
        start_s=random.uniform(0, 0.1),
    )
    if is_reference:
        return true
    size = random.choice([1, 15])
    return replace(
        true,
        gain=1 + size * random.uniform(-0.015, 0.015),
        delay_s=size**2 * random.uniform(-0.0015, 0.0015),
        turn_deg=size * random.uniform(-4, 4),
        tilt_deg=random.uniform(0, 2),
    )


def main(huddles: int = 200, first_seed: int = 0) -> None:
    errors: dict[str, list[tuple[float, float]]] = defaultdict(list)
    verdicts: Counter[tuple[str, str]] = Counter()
    bounds = []
    for seed in range(first_seed, first_seed + huddles):
        random, count = np.random.default_rng([seed, 10]), 2 + seed % 2
        truths = [random_sensor(random, not number) for number in range(count)]
        blocks, sensors = huddle(seed, truths, random.choice([5, 20, 60]), random.choice([5, 60]))
        # Without sensitivities the noise is in counts, as the truth is.
        unlisted = [replace(each, nm_per_count=None) for each in sensors]
        instruments = make_survey(blocks, unlisted, {}).instruments
        results = judge_huddle(instruments, HuddleLimits(), instruments[0])
        for true, found in zip(truths, results, strict=True):
            pairs = [("tilt, deg", found.tilt_deg, true.tilt_deg)]
            if own := found.azimuth_deg:
                pairs.append(
                    ("azimuth, deg", replace(own, value=wrap_deg(own.value)), true.turn_deg)
                )
            for each in found.channels:
                pairs.append((f"gain of {count} sensors", each.gain_ratio, true.gain))
                pairs.append(("delay, ms", each.delay_ms, 1000 * true.delay_s))
                pairs.append(("phase, deg", each.phase and each.phase[1], 0))
                if noise := each.noise:
                    # Rounding to counts adds a little.
                    true_db = 10 * math.log10(true.noise_counts**2 + 1 / (6 * true.rate_hz))
                    off_db, is_bound = noise.noise_db - true_db, noise.is_upper_bound
                    errors["self-noise, dB"] += zip(
                        off_db[~is_bound], noise.uncertainties_db[~is_bound], strict=True
                    )
                    bounds += list(off_db[is_bound])
            for name, measured, value in pairs:
                if measured:
                    errors[name].append((measured.value - value, measured.uncertainty))
            if not found.is_reference:
                is_bad = abs(true.gain - 1) > 0.02 or abs(true.delay_s) > 0.002
                verdicts["bad" if is_bad or abs(true.turn_deg) > 5 else "good", found.verdict] += 1
                if strange := {f.kind for f in found.findings} - {"gain", "timing", "misoriented"}:
                    print(f"seed {seed}: called {strange}")
    for name, pairs_found in sorted(errors.items()):
        off, claims = abs(np.array(pairs_found)).T
        print(
            f"{name}: {len(off)} values, median error {np.median(off):.2g}, median ± "
            f"{np.median(claims):.2g}, in the 95 % interval {np.mean(off <= claims):.1%}"
        )
    noise_db = abs(np.array(errors["self-noise, dB"])[:, 0])
    print(f"self-noise within 2 dB: {np.mean(noise_db <= 2):.1%}, worst {noise_db.max():.1f} dB")
    print(
        f"upper bounds: {len(bounds)}, more than 2 dB too low {np.mean(np.array(bounds) < -2):.1%}"
    )
    for (truth, verdict), count in sorted(verdicts.items()):
        print(f"{truth} sensors called {verdict}: {count}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
