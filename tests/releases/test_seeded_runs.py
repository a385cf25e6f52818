"""A seed keeps giving the people that it gave in each release, which has a JSON file here."""

import json
from pathlib import Path

import pytest
from seeded_runs import RUNS, digest, digests

RECORDS = [json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*.json"))]


@pytest.mark.parametrize("name", RUNS)
def test_a_seed_gives_the_released_result(name):
    _, accuracy = RUNS[name]
    today = digests(name)
    released = [
        (key.removeprefix(f"{name}: "), columns)
        for record in RECORDS
        for key, columns in record.items()
        if key.startswith(f"{name}: ")
    ]
    assert released
    for part, columns in released:
        for column, values in columns.items():
            assert today[part][column] == pytest.approx(values, rel=accuracy), (part, column)


def test_a_digest_notices_a_late_value_and_a_swap():
    table = {"time": [*range(30)], "state": ["well", "ill"] * 15}
    assert digest({**table, "time": [*range(29), 30]}) != digest(table)
    assert digest({**table, "state": ["ill", "well"] * 15}) != digest(table)
