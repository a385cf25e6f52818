import errno
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, survival_model

import gemspy as gp
from gemspy._cli.main import main
from gemspy._storage.folder import Folder

same = pd.testing.assert_frame_equal
N = 1200
AGES = np.linspace(30, 70, N)
BASELINE = pd.DataFrame(
    {
        "age": AGES,
        "band": pd.cut(AGES, [0, 50, np.inf]),
        "grade": pd.Categorical(np.tile(["low", "high"], N // 2), ["low", "mid", "high"], True),
        "person": np.tile(["é", "=1+1", None], N // 3),
        "count": pd.array(np.tile([1, None], N // 2), "Int64"),
        "small": np.ones(N, np.int8),
        "born": pd.date_range("1970-01-01", periods=N),
        7: AGES > 40,
    }
)


def make_model():
    def fall_ill(status):
        return {"spells": status["spells"] + 1, "label": "had it"}

    return gp.Model(
        ["well", "ill", "dead"],
        [
            gp.Transition("well", "ill", gp.Piecewise([2], "rates"), action=fall_ill),
            gp.Transition("ill", "well", gp.Exponential(0.5)),
            gp.Transition(
                ["well", "ill"], "dead", gp.Gompertz(0.09, 1e-4), clock="age", name="old"
            ),
        ],
        {"rates": [0.1, 0.3], "price": 100, "never": np.inf},
        gp.MultivariateNormal(["price", "rates"], 0.1 * np.eye(3), scale="log"),
        variables={"spells": 0, "label": "new"},
        rewards={"cost": gp.Rewards({"ill": "price"}, {("ill", "dead"): 5})},
    )


RUN = {"to": 10, "seed": 3, "baseline": BASELINE, "start": np.tile([0, 1.0], N // 2)}
FIGURES = [
    lambda c: c.time_to_state,
    lambda c: c.baseline,
    lambda c: c.variables,
    lambda c: c.draws,
    lambda c: c.head(),
    lambda c: c.summary(),
    lambda c: c.transition_probabilities([1, 5], by="band").to_frame(),
    lambda c: c.cumulative_incidence([5], start=2, given="well", by="grade").to_frame(),
    lambda c: gp.transitionProbabilities(c, [5]).lower,
    lambda c: c.length_of_stay(),
    lambda c: c.sojourn_times(),
    lambda c: c.paths(),
    lambda c: c.cumulative_hazard([3], clock="reset"),
    lambda c: c.incidence_rates("old", [30, 60, 90], clock="age"),
    lambda c: c.incidence_rates("ill"),
    lambda c: c.prevalence("ill"),
    lambda c: c.outcomes(discount=0.03).per_person,
    lambda c: c.outcomes(x=gp.Rewards({"ill": lambda bl, rng: bl["age"] * rng.random()})).summary,
    lambda c: c.observe(gp.study.invite(99), gp.study.censor(5)).stays,
]


@pytest.fixture(autouse=True)
def _blocks(small_blocks):
    small_blocks(300)


@pytest.fixture
def saved(tmp_path):
    make_model().simulate(N, **RUN).save(tmp_path / "cohort")
    return tmp_path / "cohort"


def contents(folder):
    """A folder's files, but for the lock that a killed writer leaves and the next one clears."""
    files = (p for p in folder.rglob("*") if p.is_file() and p.suffix != ".lock")
    return {file.relative_to(folder): file.read_bytes() for file in files}


@pytest.mark.filterwarnings("ignore:Monte Carlo noise")
@pytest.mark.parametrize("draws", [None, 4])
@pytest.mark.parametrize("direct", [False, True])
def test_a_loaded_cohort_gives_every_estimate(tmp_path, draws, direct):
    cohort = make_model().simulate(N, draws=draws, **RUN)
    if direct:
        make_model().simulate(N, draws=draws, out=tmp_path / "a", **RUN)
    else:
        cohort.save(tmp_path / "a")
    gp.load(tmp_path / "a").save(tmp_path / "b")
    loaded = gp.load(tmp_path / "b")
    assert (loaded.model, loaded.seed, loaded.follow_up) == (None, 3, 10)
    assert (loaded.parameters["never"], repr(loaded)) == (np.inf, repr(cohort))
    assert_same(loaded, cohort)
    for figure in FIGURES:
        same(figure(loaded), figure(cohort))


def test_what_needs_the_model_says_so_and_works_with_it(saved):
    cohort, model = make_model().simulate(N, **RUN), make_model()
    for figure in (
        lambda c: c.mean_variables([5]),
        lambda c: c.trace(700),
        lambda c: c.outcomes(x=gp.Rewards({"ill": "spells"})).summary,
    ):
        with pytest.raises(gp.GemspyError, match="model=…"):
            figure(gp.load(saved))
        same(figure(gp.load(saved, model=model)), figure(cohort))
    with pytest.raises(gp.GemspyError, match="not the one that was simulated"):
        gp.load(saved, model=model.with_parameters(price=1))
    with pytest.raises(gp.GemspyError, match="seed=3"):
        gp.load(saved).update(2 * N)


def test_the_cost_of_tests_is_not_left_out_silently(tmp_path):
    strategy = gp.Screening(gp.ScreeningTest(0.9, cost=50), start=50, stop=70, every=5)
    strategy.add_to(gp.models.cancer()).simulate(200, seed=1).save(tmp_path / "a")
    with pytest.raises(gp.GemspyError, match="model=…"):
        gp.load(tmp_path / "a").outcomes(cost=gp.Rewards({"clinical 1": 9}))


def test_observed_histories_keep_their_labels_and_weights(tmp_path):
    seen = make_model().simulate(N, **RUN).observe(gp.study.invite(99, by="grade"))
    named = gp.Histories(seen.stays.assign(person=lambda t: "p" + t["person"].astype(str)))
    for number, histories in enumerate([seen, named]):
        histories.save(tmp_path / str(number))
        loaded = gp.load(tmp_path / str(number))
        assert_same(loaded, histories)
        same(loaded.baseline, histories.baseline)
        same(loaded.length_of_stay(5), histories.length_of_stay(5))


def test_people_without_stays_and_no_horizon(tmp_path):
    cohort = survival_model(gp.Cure(0.5, gp.Exponential(1))).simulate(
        600, seed=1, initial_state=[2] * 400 + [1] * 200
    )
    cohort.save(tmp_path / "a")
    assert_same(gp.load(tmp_path / "a"), cohort)
    same(gp.load(tmp_path / "a").time_to_state, cohort.time_to_state)
    assert len(pd.read_parquet(tmp_path / "a" / "stays")) == 200


def test_other_tools_can_read_it(saved):
    stays = make_model().simulate(N, **RUN).stays
    same(pd.read_parquet(saved / "stays").astype(str), stays.astype(str))
    assert pd.read_parquet(saved / "baseline")["band"].iloc[0] == "(0.0, 50.0]"
    manifest = json.loads((saved / "manifest.json").read_text("utf-8"), parse_constant=pytest.fail)
    assert manifest["model"]["timers"]["old"]["clock"] == "age"
    assert manifest["versions"]["numpy"] == np.__version__


def edit_manifest(folder, **changes):
    manifest = json.loads((folder / "manifest.json").read_text("utf-8"))
    (folder / "manifest.json").write_text(json.dumps(manifest | changes))


def flip(file):
    data = bytearray(file.read_bytes())
    data[len(data) // 2] ^= 1
    file.write_bytes(data)


PART = "stays/part-000002.parquet"


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda f: (f / PART).unlink(), "part-000002.parquet is missing"),
        (lambda f: (f / PART).write_bytes(b"PAR1"), "part-000002.parquet is damaged"),
        (lambda f: flip(f / PART), "part-000002.parquet is damaged"),
        (lambda f: (f / "manifest.json").write_text("{"), "manifest.json is damaged"),
        (lambda f: (f / "manifest.json").write_text("[]"), "manifest.json is damaged"),
        (lambda f: (f / "manifest.json").unlink(), "no saved cohort"),
        (lambda f: edit_manifest(f, parts=[]), "manifest.json is damaged"),
        (lambda f: Folder(f).write_manifest(Folder(f).manifest() | {"parts": []}), "do not add up"),
        (lambda f: edit_manifest(f, horizon=18), "manifest.json is damaged"),
        (lambda f: edit_manifest(f, format_version=3), "newer.*Upgrade"),
    ],
)
def test_damage_never_gives_an_answer(saved, harm, message):
    harm(saved)
    with pytest.raises(gp.GemspyError, match=message):
        gp.load(saved).transition_probabilities([5])


def test_saving_destroys_nothing(saved, monkeypatch):
    (saved / "notes.txt").write_text("mine")
    before, other = contents(saved.parent), gp.models.illness_death().simulate(50, seed=1)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        other.save(saved)
    for taken in (saved.parent, saved / "notes.txt"):
        with pytest.raises(FileExistsError, match="no saved cohort"):
            other.save(taken, overwrite=True)
    with pytest.raises(FileExistsError, match="no run to resume"):
        other.model.simulate(50, out=saved)

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(gp.GemspyError, match="No space left"):
            other.save(saved, overwrite=True)
    assert contents(saved.parent) == before
    other.save(saved, overwrite=True)
    assert_same(gp.load(saved), other)
    assert (saved / "notes.txt").read_text() == "mine"
    assert (os.listdir(saved.parent), os.listdir(saved / "stays")) == (
        ["cohort"],
        ["part-000000.parquet"],
    )


KILLED = """
import os, signal, sys
sys.path.append("..")
import gemspy._engine.plan
from test_storage import N, RUN, make_model
gemspy._engine.plan.BLOCK = 300
replace = os.replace
def die(draft, path):
    if str(path).endswith("stays/part-000002.parquet"):
        os.kill(os.getpid(), signal.SIGKILL)
    replace(draft, path)
os.replace = die
make_model().simulate(N, out=sys.argv[1], workers=1, **RUN)
"""


@pytest.mark.long
def test_a_killed_run_resumes_to_the_same_result(tmp_path):
    out, model = tmp_path / "killed", make_model()
    run = subprocess.run(
        [sys.executable, "-c", KILLED, out], cwd=Path(__file__).parent, check=False
    )
    assert run.returncode == -signal.SIGKILL
    with pytest.raises(gp.GemspyError, match="not finished"):
        gp.load(out)
    before = contents(out)
    for other, changes, message in [
        (model, {"seed": 4}, "another seed"),
        (model, {"to": 11}, "another horizon"),
        (model, {"baseline": BASELINE.assign(small=np.arange(N) == 999)}, "another baseline"),
        (model.with_parameters(price=100.0000001), {}, "another model"),
    ]:
        with pytest.raises(gp.GemspyError, match=message):
            other.simulate(N, out=out, **RUN | changes)
    assert contents(out) == before
    written = (out / "stays/part-000001.parquet").stat().st_mtime_ns
    model.simulate(N, out=out, **RUN | {"seed": None})
    assert (out / "stays/part-000001.parquet").stat().st_mtime_ns == written
    model.simulate(N, out=tmp_path / "whole", **RUN)
    assert contents(out) == contents(tmp_path / "whole")
    flip(out / PART)
    assert_same(model.simulate(N, out=out, **RUN), model.simulate(N, **RUN))


def test_a_changed_function_is_another_model(tmp_path):
    def model(rate):
        return survival_model(gp.Hazard(lambda t: rate * t))

    model(0.1).simulate(N, to=5, seed=1, out=tmp_path / "a")
    with pytest.raises(gp.GemspyError, match="another model"):
        model(0.10001).simulate(N, to=5, seed=1, out=tmp_path / "a")


@pytest.mark.long
def test_a_change_for_a_few_people_or_in_the_population_does_not_resume(tmp_path):
    def run(name, ratio=2, share=0.5, names="xy"):
        model = survival_model(
            gp.Exponential(0.1), hazard_ratio=lambda bl: np.where(bl["few"], ratio, 1)
        )
        people = {"few": np.arange(n) // 200 == 131, names[0]: 0, names[1]: 1}
        if name == "drawn":
            people = gp.Population({"few": False, "sex": {"f": share, "m": 1 - share}})
        return model.simulate(n, to=5, seed=1, baseline=people, out=tmp_path / name)

    n = 40_000
    assert_same(run("table"), run("table"))
    assert_same(run("drawn"), run("drawn"))
    for name, change in [
        ("table", {"ratio": 5}),
        ("table", {"names": "yx"}),
        ("drawn", {"share": 0.9}),
    ]:
        with pytest.raises(gp.GemspyError, match="cannot be resumed"):
            run(name, **change)


def test_a_model_with_another_action_is_not_the_saved_one(tmp_path):
    def model(step):
        count = gp.Event("tick", "a", gp.Every(1), lambda status: {"x": status["x"] + step})
        return gp.Model(["a"], events=[count], variables={"x": 0})

    model(1).simulate(5, to=3, seed=1).save(tmp_path / "a")
    assert gp.load(tmp_path / "a", model=model(1)).variables_at(2)["x"].tolist() == [2] * 5
    with pytest.raises(gp.GemspyError, match="not the model that was saved"):
        gp.load(tmp_path / "a", model=model(5)).variables_at(2)
    with pytest.raises(gp.GemspyError, match="must be a path"):
        gp.load(None)


def test_on_the_command_line(tmp_path, capsys):
    command = ["simulate", "illness-death", "-n", "900", "--to", "9", "--seed", "1", "--out"]
    assert main([*command, f"{tmp_path}/a"]) == 0
    assert main([*command, f"{tmp_path}/b", "--save", f"{tmp_path}/cohort"]) == 0
    assert main([*command, f"{tmp_path}/c", "--summarize"]) == 0
    assert main(["estimate", f"{tmp_path}/cohort", "--out", f"{tmp_path}/d"]) == 0
    assert len({(tmp_path / k / "cumulative_incidence.csv").read_text() for k in "abcd"}) == 1


@pytest.mark.filterwarnings("ignore:Monte Carlo noise")
def test_format_version_1_opens_whole():
    cohort = gp.load(Path(__file__).parents[1] / "formats" / "cohort-1")
    assert cohort.stays.astype(object).where(cohort.stays.notna(), "").to_numpy().tolist() == [
        [0, "well", 0.0, 1.0, "ill", "onset"],
        [0, "ill", 1.0, 3.0, "dead", "death"],
        [1, "well", 0.0, 4.0, "ill", "onset"],
        [1, "ill", 4.0, 5.0, "", ""],
    ]
    assert cohort.baseline.astype(str).to_dict("list") == {
        "wait": ["1", "4"],
        "band": ["(0, 2]", "(2, 9]"],
    }
    assert cohort.variables["since"].tolist() == [1, 4]
    assert cohort.draws["price"].tolist() == [7, 7]
    assert (cohort.seed, cohort.follow_up, cohort.parameters) == (1, 5, {"price": 7})
    assert cohort.outcomes().per_person["cost"].tolist() == [14, 7]


def test_groups_by_a_variable_need_the_model_to_be_sure(tmp_path):
    make_model().simulate(N, **RUN).save(tmp_path / "a")
    with pytest.warns(gp.GemspyWarning, match="last value"):
        assert set(gp.load(tmp_path / "a").cumulative_incidence([5], by="label")) == {
            "new",
            "had it",
        }


def test_an_intervention_from_time_0_as_release_0_1_0_saved_it(tmp_path):
    """That release had an event for it, and kept the removed timer and the old value."""
    moves = [
        gp.Transition(1, 2, gp.Exponential("rate")),
        gp.Transition(1, 2, gp.Fixed(1), name="o"),
    ]
    model = gp.Model(2, moves, {"rate": 0.1}).intervene(
        parameters={"rate": 0.3}, remove="o", start=0
    )
    cohort = gp.load(Path(__file__).parents[1] / "formats" / "cohort-1-intervened", model=model)
    fresh = model.simulate(20, to=8, seed=1)
    cohort.save(tmp_path / "again")
    for saved in (cohort, gp.load(tmp_path / "again", model=model)):
        pd.testing.assert_frame_equal(saved.stays, fresh.stays)
        pd.testing.assert_frame_equal(saved.variables_at([2]), fresh.variables_at([2]))
