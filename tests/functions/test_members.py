"""Members of enumerations reach functions, groups and files as they stand in the baseline."""

import enum

import numpy as np
import pandas as pd
import pytest

import gemspy as gp

Arm = enum.IntEnum("Arm", {"CONTROL": 0, "DRUG": 1})
Site = enum.Enum("Site", ["SOUTH", "NORTH"])
DELAY = gp.Fixed(lambda bl: 20 if bl["arm"] is Arm.DRUG else 5)
MODEL = gp.Model(2, [gp.Transition(1, 2, DELAY)])


@pytest.mark.filterwarnings("ignore::gemspy.GemspyWarning")
@pytest.mark.parametrize(
    "baseline",
    [
        {"arm": Arm.DRUG},
        {"arm": [Arm.DRUG] * 3},
        pd.DataFrame({"arm": pd.Series([Arm.DRUG] * 3, dtype=object)}),
        gp.Population({"arm": {Arm.DRUG: 1, Arm.CONTROL: 0}}),
        gp.Population({"arm": Arm.DRUG}),
    ],
)
def test_a_member_that_is_a_number_keeps_its_identity(baseline, tmp_path):
    cohort = MODEL.simulate(3, seed=1, baseline=baseline)
    assert cohort.stays["exit"].tolist() == [20] * 3
    cohort.save(tmp_path)
    assert gp.load(tmp_path).baseline["arm"].tolist() == [1] * 3


def test_such_a_member_is_a_number_in_a_fitted_model():
    arms = np.arange(200) % 2
    seen = gp.models.illness_death().simulate(200, to=10, seed=1, baseline={"arm": arms})
    model = gp.fit(seen, formula="arm").model
    by_number, by_member = (model.solve([5], baseline={"arm": arm}) for arm in (1, Arm.DRUG))
    assert by_number.probabilities.equals(by_member.probabilities)


def test_groups_of_members_come_in_the_order_of_their_definition():
    sites = [Site.NORTH, Site.SOUTH] * 5
    cohort = gp.models.illness_death().simulate(10, to=5, seed=1, baseline={"site": sites})
    assert list(cohort.transition_probabilities([1], by="site")) == [Site.SOUTH, Site.NORTH]
