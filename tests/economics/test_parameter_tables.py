import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import gemspy as gp

LAWS = {
    "gamma": stats.gamma(0.7, scale=500),
    "Beta": stats.beta(0.8, 40),
    "Log-normal": stats.lognorm(0.5, scale=0.7),
    "gaussian": stats.norm(-0.2, 0.1),
}
SHARES = [0.01, 0.3, 0.9]


def read(text):
    return gp.read_parameters(io.StringIO(text))


@pytest.mark.parametrize("kind", LAWS)
def test_errors_and_limits_give_the_distribution_that_they_came_from(kind):
    law = LAWS[kind]
    low, high = law.ppf([0.025, 0.975])
    parameters, uncertainty = read(
        "Parameter;Source;Base case;Std. error;Lower 95% CI;97.5%;PSA distribution\n"
        f"a;trial;{law.mean()};{law.std()};;;{kind}\n"
        f"b;trial;{law.mean()};;{low};{high};{kind}\n"
        f"c;list;12;;10;14;Fixed\nd;;3;;;;\ne;;4;0;;;{kind}\n"
    )
    assert parameters == pytest.approx({"a": law.mean(), "b": law.mean(), "c": 12, "d": 3, "e": 4})
    assert list(uncertainty) == ["a", "b"]
    for found in uncertainty.values():
        np.testing.assert_allclose(found.ppf(SHARES), law.ppf(SHARES), rtol=1e-6)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.floats(-1, 12), st.floats(-1, 12), st.sampled_from(["beta", "gamma"]))
def test_any_limits_are_met(a, b, kind):
    law = stats.beta(*np.exp([a, b])) if kind == "beta" else stats.gamma(np.exp(a), 0, np.exp(b))
    low, high = law.ppf([0.025, 0.975])
    row = {"name": "x", "dist": kind, "mean": law.mean(), "lower": low, "upper": high}
    found = gp.read_parameters(pd.DataFrame([row]))[1]["x"]
    assert found.std() == pytest.approx(law.std(), rel=1e-3)


def test_distributions_by_their_own_arguments():
    parameters, uncertainty = read(
        "name,value,distribution,alpha,beta,shape,rate,min,max\n"
        "u,1,beta,200,3,,,,\nv,,beta,1,3,,,,\nr,0.15,gamma,,,30,200,,\n"
        "by_rate,0.15,gamma,30,200,,,,\nby_scale,6000,gamma,30,200,,,,\nw,2,uniform,,,,,1,3\n"
    )
    means = {"u": 200 / 203, "v": 0.25, "r": 0.15, "by_rate": 0.15, "by_scale": 6000, "w": 2}
    assert {name: law.mean() for name, law in uncertainty.items()} == pytest.approx(means)
    assert parameters == pytest.approx(means | {"u": 1})
    assert uncertainty["w"].support() == (1, 3)


def test_names_in_the_index_and_a_workbook(tmp_path):
    table = pd.DataFrame({"Mean": [2.0, 5.0]}, ["a", "b"])
    table.rename_axis("Name").to_excel(tmp_path / "inputs.xlsx")
    for source in (table, tmp_path / "inputs.xlsx"):
        assert gp.read_parameters(source) == ({"a": 2, "b": 5}, {})


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("x,beta,0.9,0.4,,", "'x' .* se below 0.3"),
        ("x,beta,75,5,,", "'x' .* between 0 and 1"),
        ("x,gamma,5,-1,,", "'x' needs a positive se"),
        ("x,gamma,5,,4,", "'x' needs an se, or both"),
        ("x,gamma,5,,0,9", "'x' needs limits above 0"),
        ("x,normal,5,,6,4", "'x' needs lower ≤ mean"),
        ("x,gama,5,1,,", "'x'. Did you mean 'gamma'"),
        ("x,,5,1,,", "'x' has 'se' but no distribution"),
        ("x,fixed,,,,", "'x' has no value"),
        ("x,gamma,five,1,,", r"3 \('x'\) is 'five'"),
        ("price,fixed,5,,,", "'price'.* a name of its own"),
    ],
)
def test_bad_rows_are_named(row, words):
    with pytest.raises(gp.GemspyError, match=words):
        read(f"name,distribution,mean,se,lower,upper\nprice,gamma,20,2,,\n{row}\n")


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("x,normal,1,,0.5,9", "far from the value 1"),
        ("x,lognormal,10,0.2,6.8,14.8", "were not used"),
        ("Costs,,,,,", "'Costs' .* headings"),
    ],
)
def test_doubtful_rows_are_pointed_out(row, words):
    with pytest.warns(gp.GemspyWarning, match=words):
        read(f"name,distribution,mean,se,lower,upper\ny,fixed,1,,,\n{row}\nz,fixed,1,,,\n")
