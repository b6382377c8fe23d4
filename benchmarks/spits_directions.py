"""How a slowness table from the first half of the ISC's readings at SPITS does on the second.

python -m benchmarks.spits_directions
"""

from pathlib import Path

from benchmarks.measuring import reference_data
from seismology.corrections.fitting import fit_corrections
from seismology.corrections.from_arrivals import read_arrivals
from seismology.corrections.readings import BiasReadings
from seismology.corrections.scoring import DirectionScore, score_corrections


def second_half_score(data: Path) -> DirectionScore:
    """Fit on the earlier half of the arrivals, and score on the later."""
    path = data / "arrays" / "spits_directions" / "arrivals.csv"
    readings = sorted(read_arrivals(path, "SPITS"), key=lambda each: each.onset.time_ns)
    half = len(readings) // 2
    corrections, _ = fit_corrections(BiasReadings(readings[:half]), "ak135")
    return score_corrections(corrections, BiasReadings(readings[half:])).directions[0]


def main() -> None:
    score = second_half_score(reference_data())
    print(
        f"{score.count} arrivals: a median {score.misfit_before_s_km} s/km off before and "
        f"{score.misfit_after_s_km} after; {score.inside_before_percent} % in the 90 % region "
        f"before and {score.inside_after_percent} % after"
    )


if __name__ == "__main__":
    main()
