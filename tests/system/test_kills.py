from sim.soak.kills import run_kills


def test_real_processes_survive_kills_and_power_cuts(tmp_path):
    outcome = run_kills(tmp_path, seed=1, count=4)
    assert outcome.passed, outcome
    assert outcome.totals.samples_archived > 20_000 and sum(outcome.faults.values()) == 8
