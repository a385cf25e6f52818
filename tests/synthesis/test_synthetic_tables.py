"""The form of a synthetic table, what it keeps from coming through, and its evaluation."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gemspy as gp
from gemspy._cli.main import main

N = 800


@pytest.fixture(scope="module")
def real():
    rng = np.random.default_rng(1)
    sex = rng.choice(["F", "M"], N)
    height = (rng.normal(163, 6, N) + 13 * (sex == "M")).round()
    weight = (np.exp(rng.normal(3.25, 0.15, N)) * (height / 100) ** 2).round(1)
    age = rng.integers(40, 85, N)
    examined = rng.integers(1, 30, N)
    death = np.ceil(rng.exponential(2000 * np.exp(-0.04 * (age - 60))))
    first = pd.Timestamp("2012-01-01") + pd.to_timedelta(rng.integers(0, 900, N), "D")
    table = {
        "id": [f"P{k}" for k in range(N)],
        "sex": pd.Categorical(sex),
        "age": age.astype("int16"),
        "age_group": np.where(age < 65, "under 65", "65+"),
        "height": height,
        "weight": weight,
        "bmi": (weight / (height / 100) ** 2).round(1),
        "psa": np.where(sex == "M", rng.lognormal(1, 0.7, N).round(2), np.nan),
        "examined": pd.array(examined, "Int64"),
        "positive": rng.binomial(examined, rng.beta(1, 2, N)),
        "biopsy": first.strftime("%d/%m/%Y"),
        "time": np.minimum(death, 1826).astype(int),
        "status": np.where(death <= 1826, "dead", "alive"),
    }
    return pd.DataFrame(table)


@pytest.fixture(scope="module")
def synthesizer(real):
    covariates = list(real.columns[1:-2])
    return gp.Synthesizer(real, columns={"time": "time", "status": "status"}, covariates=covariates)


@pytest.fixture(scope="module")
def made(synthesizer):
    return synthesizer.sample(4000, seed=1)


def test_the_form_is_that_of_the_source(real, made):
    pd.testing.assert_series_equal(made.dtypes, real.dtypes)
    assert made["id"].is_unique
    assert not made["id"].isin(real["id"]).any()
    assert set(made["status"]) == {"alive", "dead"}
    assert set(made.loc[made["status"] == "alive", "time"]) == {1826}
    assert (made["weight"].round(1) == made["weight"]).all()
    assert pd.to_datetime(made["biopsy"], format="%d/%m/%Y").dt.year.between(2012, 2014).all()


def test_what_is_always_true_of_the_real_people_is_true_of_the_new(made, synthesizer):
    assert (made["bmi"] - made["weight"] / (made["height"] / 100) ** 2).abs().max() < 0.2
    assert "follows from" in synthesizer.columns.loc["bmi", "note"]
    assert ((made["age"] < 65) == (made["age_group"] == "under 65")).all()
    assert (made["psa"].isna() == (made["sex"] == "F")).all()
    assert (made["positive"] <= made["examined"]).all()


def test_a_seed_gives_the_same_people_even_after_pickling(synthesizer):
    again = pickle.loads(pickle.dumps(synthesizer))
    pd.testing.assert_frame_equal(again.sample(50, seed=3), synthesizer.sample(50, seed=3))
    assert not again.sample(50, seed=4).equals(synthesizer.sample(50, seed=3))


def test_nothing_that_marks_a_person_comes_through(real):
    rng = np.random.default_rng(2)
    marked = real[["id", "time", "status"]].assign(
        first_name=rng.choice(["Alpha", "Beta", "Gamma"], N),
        remark=[f"seen on ward {k // 2}" for k in range(N)],
        record=rng.permutation(N) + 1,
        job=pd.Categorical(["pilot"] * 4 + ["clerk", "nurse"] * (N // 2 - 2)),
        income=[90_000.5, *rng.normal(3000, 500, N - 1).round(1)],
    )
    with (
        pytest.warns(gp.GemspyWarning, match="left out.*'first_name'.*'remark'"),
        pytest.warns(gp.GemspyWarning, match="'record' tell people apart"),
    ):
        made = gp.Synthesizer(marked).sample(10_000, seed=1)
    assert list(made) == ["id", "time", "status", "record", "job", "income"]
    assert not made["record"].isin(marked["record"]).any()
    assert list(made["job"].cat.categories) == ["clerk", "nurse"]
    assert made["income"].max() < 5500
    chosen = gp.Synthesizer(
        marked, treat={"first_name": "category", "remark": "omit", "record": "invent"}
    )
    assert set(chosen.sample(seed=1)["first_name"]) == {"Alpha", "Beta", "Gamma"}


def test_a_covariate_that_changes_is_left_out_and_named():
    rows = [(k, t, t + 1, int(t == 1 and k % 2), t * k) for k in range(300) for t in (0, 1)]
    table = pd.DataFrame(rows, columns=["id", "start", "stop", "status", "dose"])
    with pytest.warns(gp.GemspyWarning, match=r"'dose' \(it changes over time\)"):
        assert list(gp.Synthesizer(table).sample(seed=1)) == ["id", "start", "stop", "status"]


@pytest.mark.filterwarnings("ignore::gemspy.GemspyWarning")
@settings(max_examples=25, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), n=st.integers(20, 150), step=st.sampled_from([1e-9, 0.1, 1, 5]))
def test_any_small_cohort_gives_valid_histories(seed, n, step):
    rng = np.random.default_rng(seed)
    ill, dead, lost = np.floor(rng.exponential(rng.uniform(2, 30, (3, 1)), (3, n)) / step) * step
    end = np.minimum(dead, lost)
    real = pd.DataFrame({"a": np.minimum(ill, end), "b": 1 * (ill <= end), "c": end})
    real["d"] = 1 * (dead <= lost)
    real["x"] = np.where(rng.random(n) < rng.random(), np.nan, rng.normal(size=n))
    real["g"] = rng.choice(list("pqrs"), n, p=[0.7, 0.2, 0.08, 0.02])
    synthesizer = gp.Synthesizer(real, events={"ill": ("a", "b"), "dead": ("c", "d")})
    made = synthesizer.sample(300, seed=seed)
    assert gp.read_histories(made, codebook=synthesizer.codebook).size == 300
    assert (made["a"] <= made["c"]).all()


def test_the_evaluation_passes_a_good_table_and_its_page_has_no_row(
    real, made, synthesizer, tmp_path
):
    evaluation = synthesizer.evaluate(made)
    assert set(evaluation.verdicts["verdict"]) == {"passes"}
    assert evaluation.figures.drop("membership_precision").notna().all()
    evaluation.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "no formal guarantee" in page
    assert real["biopsy"][0] not in page
    assert [len(evaluation.plot(kind)) for kind in ("curves", "distributions")] == [1, 10]


def test_the_evaluation_sees_copies_and_near_copies(real, synthesizer):
    with pytest.warns(gp.GemspyWarning, match="may show real people"):
        assert synthesizer.evaluate(real).figures["copies"] == 1
    with pytest.warns(gp.GemspyWarning, match="Distance to the closest"):
        figures = synthesizer.evaluate(real.assign(weight=real["weight"] + 0.1)).figures
    assert figures["copies"] == 0


def test_the_evaluation_sees_a_lost_effect_and_a_memorised_cohort(real):
    simple = real[["id", "age", "height", "weight", "time", "status"]]
    members, holdout = simple[: N // 2], simple[N // 2 :]
    synthesizer = gp.Synthesizer(members)
    shuffled = synthesizer.sample(seed=1)
    shuffled["age"] = shuffled["age"].to_numpy()[::-1]
    with pytest.warns(gp.GemspyWarning, match="fits the real one poorly.*Cox"):
        synthesizer.evaluate(shuffled, holdout)
    with pytest.warns(gp.GemspyWarning, match="who was in the cohort"):
        figures = synthesizer.evaluate(members, holdout).figures
    assert figures[["membership_auc", "membership_precision", "closer_to_real"]].min() > 0.99


def test_the_command_keeps_semicolons_and_never_writes_over_its_source(real, tmp_path, capsys):
    source, output = tmp_path / "real.csv", tmp_path / "new.csv"
    real[["id", "weight", "time", "status"]].to_csv(source, sep=";", decimal=",", index=False)
    assert main(["synthesize", str(source), str(source), "--overwrite"]) == 2
    assert main(["synthesize", str(source), str(output), "--family", "cox"]) == 2
    assert main(["synthesize", str(source), str(output), "-n", "500", "--seed", "1"]) == 0
    assert "no formal guarantee" in capsys.readouterr().out
    assert pd.read_csv(output, sep=";", decimal=",")["weight"].between(30, 150).sum() == 500
    assert main(["synthesize", str(source), str(output)]) == 2


def test_age_follows_from_the_dates_and_a_length_of_follow_up_is_no_covariate():
    rng = np.random.default_rng(3)
    born = pd.Timestamp("1950-01-01") + pd.to_timedelta(rng.integers(0, 12_000, N), "D")
    seen = pd.Timestamp("2010-01-01") + pd.to_timedelta(rng.integers(0, 2000, N), "D")
    real = pd.DataFrame({"a": born, "b": seen, "age": (seen - born).days // 365.25})
    real = real.assign(time=rng.integers(1, 900, N), status=rng.integers(0, 2, N))
    real["weeks"] = real["time"] / 7 + rng.uniform(0, 1, N)
    with pytest.warns(gp.GemspyWarning, match="'weeks' .it tells when follow-up ended"):
        made = gp.Synthesizer(real, covariates=["a", "b", "age", "weeks"]).sample(seed=1)
    assert np.mean(made["age"] == (made["b"] - made["a"]).dt.days // 365.25) > 0.98


@pytest.mark.filterwarnings("ignore::gemspy.GemspyWarning")
def test_the_check_of_follow_up_passes_fresh_people_and_fails_a_lost_dependence():
    def cohort(seed):
        """Those with a higher x are followed for less long, and most have an event."""
        rng = np.random.default_rng(seed)
        score = rng.uniform(0, 10, 400)
        closing = 14 - 0.5 * score - rng.uniform(0, 8, 400)
        death = rng.exponential(5, 400)
        time = np.minimum(death, closing)
        return pd.DataFrame({"time": time, "status": (death < closing).astype(int), "x": score})

    def verdict(table):
        verdicts = synthesizer.evaluate(table, holdout=cohort(1)).verdicts["verdict"]
        return verdicts["Use", "Largest gap in a correlation with follow-up"]

    synthesizer = gp.Synthesizer(cohort(0))
    assert {verdict(cohort(seed)) for seed in range(2, 6)} == {"passes"}
    assert verdict(cohort(2).assign(x=cohort(3)["x"])) == "FAILS"


def test_a_check_that_could_not_fail_does_not_pass(real):
    few_covariates = pd.DataFrame({"time": real["age"], "status": 1, "sex": real["sex"]})
    synthesizer = gp.Synthesizer(few_covariates)
    verdicts = synthesizer.evaluate(synthesizer.sample(seed=1)).verdicts["verdict"]
    assert verdicts["Risk", "Share of rows with a real person's covariates"] == "cannot tell"
