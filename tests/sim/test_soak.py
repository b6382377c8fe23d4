import json
from pathlib import Path

import pytest

from sim.soak.checker import check_archive
from station.formats.miniseed import RecordQuality, pack
from tests.support.builders import block


def test_an_hour_of_faults_lose_and_duplicate_nothing(cli):
    result = json.loads(cli("sim", "soak", "--seed", 1, "--hours", 1, "--json").stdout)
    assert (result["samples_lost"], result["duplicates"], result["violations"]) == (0, 0, [])
    assert (
        result["samples_archived"] + result["samples_unrecoverable"]
        == result["samples_sent"]
        > 500_000
    )
    assert len(result["faults"]) >= 30


def test_a_seed_replays_exactly_in_another_process(cli):
    first, again = (
        cli("sim", "soak", "--seed", 11, "--hours", 0.15, "--verbose") for _ in range(2)
    )
    logs = [[line.partition(" ")[2] for line in run.stderr.splitlines()] for run in (first, again)]
    assert (first.stdout, logs[0]) == (again.stdout, logs[1]) and len(logs[0]) > 50


def test_acknowledging_before_the_sync_is_reported_as_loss(cli):
    options = "--seed", 4, "--hours", 0.25, "--ack-before-sync", "--json"
    result = json.loads(cli("sim", "soak", *options, status=1).stdout)
    assert result["samples_lost"] > 0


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
    tally = check_archive(
        [(block(0), True), (block(10), False)], [(Path("XX.A0..BHZ.D.2023.318"), data)]
    )
    counts = {"samples_sent", "samples_archived"}
    assert {key: n for key, n in vars(tally).items() if n and key not in counts} == expected
