import json
import os
from pathlib import Path

import pytest

from sim.soak.checker import check_archive
from sim.soak.run import run_soak
from station.formats.miniseed import RecordQuality, pack
from tests.support.builders import block
from tests.support.processes import ARRAYSTATION, run


@pytest.mark.slow
def test_an_hour_of_faults_lose_and_duplicate_nothing(cli):
    result = json.loads(cli("sim", "soak", "--seed", 1, "--hours", 1, "--json").stdout)
    assert (result["samples_lost"], result["duplicates"], result["violations"]) == (0, 0, [])
    # What the digitizers could not resend does not count as lost, so it must be little.
    assert result["samples_archived"] > 0.95 * result["samples_sent"] > 500_000
    assert len(result["faults"]) >= 30


@pytest.mark.slow
def test_a_seed_replays_exactly_in_another_process():
    """Each has its own order of sets, which forked commands would share."""
    command = *ARRAYSTATION, "sim", "soak", "--seed", "11", "--hours", "0.15", "--verbose"
    first, again = runs = [run(*command, env=os.environ | {"PYTHONHASHSEED": n}) for n in "12"]
    logs = [[line.partition(" ")[2] for line in each.stderr.splitlines()] for each in runs]
    assert (first.stdout, logs[0]) == (again.stdout, logs[1]) and len(logs[0]) > 50


@pytest.mark.slow
def test_acknowledging_before_the_sync_is_reported_as_loss(cli):
    options = "--seed", 4, "--hours", 0.25, "--ack-before-sync", "--json"
    result = json.loads(cli("sim", "soak", *options, status=1).stdout)
    assert result["samples_lost"] > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bug", "seed", "hours", "sign"),
    [
        ("station-never-syncs", 2, 0.15, "samples_lost"),
        ("discard-while-disk-fails", 1, 0.1, "samples_lost"),
        ("reuse-numbers", 1, 0.1, "was used twice"),
        ("believe-strangers", 1, 0.1, "samples_lost"),
        ("repeats-by-number", 1, 0.1, "samples_lost"),
        ("store-replays", 4, 0.15, "stored again"),
        ("trust-the-cursor", 1, 0.1, "samples_lost"),
        ("archive-twice", 1, 0.1, "duplicates"),
        ("forget-commands", 4, 0.25, "carried out twice"),
        ("skip-back-fill", 1, 0.2, "was not detected"),
    ],
)
def test_each_planted_bug_is_caught(bug, seed, hours, sign):
    totals = run_soak(seed, hours, bug).totals
    assert getattr(totals, sign, 0) or any(sign in each for each in totals.violations)


def test_an_unknown_bug_is_refused_with_the_names_of_the_known_ones(cli):
    assert "ack-before-sync" in cli("sim", "soak", "--plant", "none", status=2).stderr


@pytest.mark.parametrize(
    ("archived", "expected"),
    [
        ([block(0), block(10)], {}),
        ([block(0)], {"samples_lost": 200}),
        ([block(10)], {"samples_unrecoverable": 200}),
        ([block(0), block(10), block(15, 5)], {"duplicates": 100}),
        ([block(0), block(10, salt=1)], {"samples_lost": 200, "samples_invented": 200}),
        (
            [block(10), block(0)],
            {"violations": ["XX.A0..BHZ.D.2023.318: its records are out of order"]},
        ),
    ],
)
def test_the_checker_sees_each_kind_of_fault(archived, expected):
    data = b"".join(pack(each, RecordQuality(True, 100)) for each in archived)
    found = check_archive(
        [(block(0), True), (block(10), False)], [(Path("XX.A0..BHZ.D.2023.318"), data)]
    )
    counts = {"samples_sent", "samples_archived"}
    assert {key: n for key, n in vars(found).items() if n and key not in counts} == expected
