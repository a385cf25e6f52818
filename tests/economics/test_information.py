"""The value of information, against closed forms."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import survival_model
from scipy import stats

import gemspy as gp
from gemspy import Rewards

NORMAL = stats.norm()


def gaining(gain, uncertainty, draws, people=1, parameters=None):
    """A year of life, in which the new strategy gains this much for nothing."""
    model = survival_model(gp.Fixed(1), parameters, uncertainty)
    comparison = gp.compare({"old": model, "new": model}, draws * people, seed=2, draws=draws)
    qaly = {"old": Rewards(), "new": Rewards({"alive": gain})}
    return comparison.outcomes(cost=Rewards(), qaly=qaly)


def normal_worth(mean, sd):
    return sd * NORMAL.pdf(mean / sd) - abs(mean) * NORMAL.sf(abs(mean) / sd)


def assert_worth(table, exact):
    row = table.iloc[0]
    assert abs(row["estimate"] - exact) < 4 * row["se"] < 0.3 * max(exact, 0.3)


@pytest.mark.filterwarnings("ignore:Monte Carlo noise makes up")
class TestPartial:
    @pytest.mark.parametrize(
        ("gain", "names", "exact"),
        [
            (lambda a, b, c: 0.3 + a + b + c, "a", normal_worth(0.3, 1)),
            (lambda a, c: a**2 - 1 + c, "a", 2 * NORMAL.pdf(1)),
            (lambda a, c: np.sign(a) + c, "a", 0.5),
            (lambda a, b, c: a * b + c, ["a", "b"], 1 / np.pi),
            (lambda a, b, c: a * b + c, ["a"], 0),
            (lambda a, b, c: a * b * c, ["a", "b", "c"], (2 / np.pi) ** 1.5 / 2),
            (lambda a, rng: 0.3 + a + rng.normal(), "a", normal_worth(0.3, 1)),
        ],
    )
    def test_closed_forms(self, gain, names, exact):
        outcomes = gaining(gain, dict.fromkeys("abc", NORMAL), 5000)
        assert_worth(outcomes.evppi(1, names), exact)

    def test_a_vector_of_twenty_and_its_entries(self):
        uncertainty = gp.MultivariateNormal("x", np.eye(20))
        outcomes = gaining(lambda x: x[3] * x[17] + 0 * x[0], uncertainty, 3000, 1, {"x": [0] * 20})
        assert_worth(outcomes.evppi(1, "x"), 1 / np.pi)
        assert_worth(outcomes.evppi(1, ["x[3]", "x[17]"]), 1 / np.pi)
        assert_worth(outcomes.evppi(1, ["x[3]", "x[4]"]), 0)

    def test_a_parameter_tells_of_those_that_go_with_it_in_any_number_of_draws(self):
        uncertainty = gp.MultivariateNormal(["a", "b"], [[1, 0.6], [0.6, 1]])
        outcomes = gaining("b", uncertainty, 45_000, 1, {"a": 0, "b": 0})
        assert_worth(outcomes.evppi(1, "a"), normal_worth(0, 0.6))

    @pytest.mark.parametrize(
        ("names", "words"),
        [("aa", "Did you mean 'a'"), ("k", "is certain"), ([], "empty"), ("a", "100 or more")],
    )
    def test_refusals(self, names, words):
        with pytest.raises(gp.GemspyError, match=words):
            gaining("a", {"a": NORMAL}, 50, 1, {"k": 1}).evppi(1, names)


def noisy(sd, people, draws=4000):
    return gaining(lambda a, rng: 1 + a + sd * rng.normal(), {"a": NORMAL}, draws, people)


@pytest.mark.filterwarnings("ignore:Monte Carlo noise makes up", "ignore:.*put the EVPI out")
def test_what_noise_adds_to_the_evpi_is_taken_out():
    outcomes = noisy(3, 20, 10_000)
    plain = -outcomes.per_draw.query("scenario == 'new'")["qaly"].clip(upper=0).mean()
    assert plain > 1.5 * normal_worth(1, 1)
    assert outcomes.evpi(1)["estimate"].iloc[0] == pytest.approx(normal_worth(1, 1), abs=0.015)


@pytest.mark.filterwarnings("ignore:Monte Carlo noise makes up")
@pytest.mark.parametrize(
    ("measure", "exact"), [("evpi", normal_worth(1, 1)), ("acceptability", NORMAL.sf(1))]
)
def test_a_warning_names_enough_people(measure, exact):
    with pytest.warns(gp.GemspyWarning, match="for each draw") as caught:
        getattr(noisy(6, 5, 500), measure)(1)
    people = int(re.search(r"\(([\d,]+) for", str(caught[-1].message))[1].replace(",", ""))
    assert getattr(noisy(6, people, 500), measure)(1).iloc[0, 0] == pytest.approx(exact, abs=0.05)


@pytest.mark.filterwarnings("ignore:Monte Carlo noise makes up")
@pytest.mark.parametrize("people", [1, 200])
def test_noise_alone_is_not_passed_off_as_doubt(people):
    outcomes = gaining(lambda rng: 0.01 + rng.normal(), {"a": NORMAL}, 500, people)
    for measure in (outcomes.evpi, outcomes.acceptability):
        with pytest.warns(gp.GemspyWarning, match="simulation noise"):
            measure(1)


def test_the_frontier_follows_the_mean_and_not_the_chance():
    """A long shot: it wins one time in five, and then by a lot."""
    outcomes = gaining(lambda a: 10 * a - 1, gp.Draws(pd.DataFrame({"a": [1, 0, 0, 0, 0]})), 5, 2)
    table = outcomes.acceptability_frontier([0, 1])
    assert table.to_dict("list") == {"scenario": ["old", "new"], "probability": [0.5, 0.2]}
    drawn = [line.get_ydata() for line in outcomes.plot("frontier", [1, 0]).lines]
    np.testing.assert_array_equal(drawn, [[0.5, np.nan], [np.nan, 0.2]])
