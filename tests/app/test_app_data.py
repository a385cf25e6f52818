"""The steps Curves, Fit, Predict and Synthesise of the part Data, without a browser."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("shiny")

from app_edits import assert_script_agrees, opened, run, said, tables

import gemspy as gp
from gemspy._app.sheet import Download, Picture, Sheet
from gemspy._app.upload import example

#: Nobody is censored before 10. By time 5, 1 of 4 has died in arm a, 3 in b, and 2 in c.
ARMS = "time,status,arm\n" + "".join(
    f"{time},{int(time < 10)},{arm}\n"
    for arm, times in {"a": [1, 6, 10, 10], "b": [1, 2, 3, 10], "c": [2, 4, 8, 10]}.items()
    for time in times
)
LATE = "id,entry,exit,status,arm\n1,1,4,1,a\n2,2,9,1,b\n3,3,5,1,b\n4,1,8,0,a\n5,1,8,0,b\n"


def with_example():
    return opened("patients.csv", example().content)


def downloaded(sheet, name):
    (file,) = [one for one in sheet.items if isinstance(one, Download) and one.name == name]
    return file.content()


@pytest.mark.long
def test_any_name_of_a_column_is_only_a_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.read_csv(io.BytesIO(example().content))
    truth = gp.fit(gp.read_histories(table), formula="age + sex").ratios
    names = {"age": "x` + open('made', 'w').close() + `y", "sex": '"it\'s" {1/0} ~ \\'}
    Path("it's.csv").write_text(table.rename(columns=names).to_csv(index=False))
    work = opened("it's.csv", Path("it's.csv").read_bytes())
    sheet = run(work, "step", "3", "terms-0", "true", "terms-1", "true")
    np.testing.assert_allclose(tables(sheet)["ratios"][truth.columns], truth)
    assert_script_agrees(sheet)
    sheet = run(work, "step", "5", "treat-0", "Leave it out")
    assert_script_agrees(sheet)
    assert list(tables(sheet)["first_rows"])[-2:] == ["dead_status", names["sex"]]
    sheet = run(work, "step", "2", "by", "x'", kind=Sheet)
    assert set(tables(sheet)["stay"].index.get_level_values(0)) == {"up to 62", "over 62"}
    assert_script_agrees(sheet)
    assert not Path("made").exists()


def test_contrasts_follow_the_reference_and_the_measure():
    work = opened("arms.csv", ARMS)
    dead = work.latest.found("patients", gp.Histories).states[1]

    def contrasts(*edits):
        return tables(run(work, *edits))["contrasts"].xs(dead, level="state")

    shares = contrasts("step", "2", "by", "arm", "contrast-time", 5)
    assert shares["difference"].to_dict() == pytest.approx({"b": 0.5, "c": 0.25})
    assert shares.loc["b", "se"] == pytest.approx(np.sqrt(2 * 0.25 * 0.75 / 4), abs=1e-6)
    shares = contrasts("reference", "c")
    assert shares["ratio"].to_dict() == pytest.approx({"a": 0.5, "b": 1.5})
    # The time lost by 5 is 4 in arm a, 4 + 3 + 2 in b, and 3 + 1 in c.
    lost = contrasts("contrast", "The mean time")
    assert lost["difference"].to_dict() == pytest.approx({"a": 0, "b": 5 / 4})


def test_those_who_lack_a_value_are_a_group_that_can_be_the_reference():
    work = opened("gaps.csv", "time,died,dose\n1,1,\n2,1,1\n4,0,1\n4,0,2\n4,0,2\n")
    sheet = run(work, "step", "2", "by", "dose", "until", 3, "reference", "missing")
    shares = tables(sheet)["shares"]["estimate"]
    assert shares.xs("died", level="state").to_dict() == {"missing": 1, "1": 0.5, "2": 0}
    differences = tables(sheet)["contrasts"]["difference"].xs("died", level="state")
    assert differences.to_dict() == {"1": -0.5, "2": -1}
    run(work, "step", "3", "terms-0", "true")
    message = work.mistakes()["fitting"].message
    assert "“Leave out people who lack a covariate”" in message
    assert "=" not in message


def test_a_covariate_may_have_the_name_of_a_column_of_results():
    work = opened("arms.csv", ARMS.replace("arm", "estimate"))
    sheet = run(work, "step", "2", "by", "estimate", "contrast-time", 5)
    assert tables(sheet)["contrasts"]["difference"].tolist() == [-0.5, 0.5, -0.25, 0.25]


def test_a_group_that_left_early_is_pointed_out():
    work = opened("arms.csv", "time,status,arm\n1,1,a\n2,0,a\n5,1,b\n10,0,b\n")
    assert "'a' was last seen at 2" in run(work, "step", "2", "by", "arm").warnings[0]
    assert not run(work, "until", 2).warnings


def test_groups_with_late_entry_are_compared_on_the_clock_of_their_curves():
    sheet = run(opened("late.csv", LATE), "step", "2", "by", "arm")
    assert not any("different times" in warning for warning in sheet.warnings)
    assert "“Each person's entry”" in said(sheet)
    # Arm a has 2 of the 5 at risk at time 4, and 1 of the 4 at time 5. It has one event.
    variance = 2 / 5 * 3 / 5 + 1 / 4 * 3 / 4
    statistic = tables(sheet)["tests"]["statistic"].iloc[0]
    assert statistic == pytest.approx((1 - 2 / 5 - 1 / 4) ** 2 / variance)


@pytest.mark.long
def test_a_state_keeps_its_colour_when_its_curve_is_split_by_group():
    colours = {"well": b"#0072b2", "ill": b"#e69f00", "dead": b"#009e73"}
    sheet = run(with_example(), "step", "2", "by", "sex", kind=Sheet)
    pictures = [one for one in sheet.items if isinstance(one, Picture)]
    for state, picture in zip(colours, pictures, strict=True):
        assert [name for name, colour in colours.items() if colour in picture.svg] == [state]


def test_late_entry_is_allowed_for_unless_stays_began_then():
    work = opened("late.csv", LATE)
    assert list(tables(run(work, "step", "3"))["transitions"]["clock"]) == ["forward"]
    sheet = run(work, "clock", "Time in the state, counted")
    assert list(tables(sheet)["transitions"]["clock"]) == ["reset"]


@pytest.mark.parametrize("levels", [["a", "b", "c"], ["1", "2", "3"]])
def test_a_ratio_names_its_reference_level(levels):
    content = ARMS
    for arm, level in zip("abc", levels, strict=True):
        content = content.replace(f",{arm}\n", f",{level}\n")
    work = opened("arms.csv", content)
    sheet = run(work, "step", "3", "family", "Exponential", "terms-0", "true")
    if levels[0] == "1":
        sheet = run(work, "coded-0", "true")
    ratios = tables(sheet)["ratios"].droplevel(0)
    assert ratios["reference"].to_dict() == {f"arm: {one}": levels[0] for one in levels[1:]}
    # The arms have 2, 3 and 3 events in 27, 16 and 24 units of time.
    assert ratios["estimate"].tolist() == pytest.approx([3 / 16 * 27 / 2, 3 / 24 * 27 / 2])


def test_the_reference_of_a_truth_value_is_false():
    content = (
        ARMS.replace(",a\n", ",True\n").replace(",b\n", ",False\n").replace(",c\n", ",False\n")
    )
    sheet = run(
        opened("arms.csv", content), "step", "3", "family", "Exponential", "terms-0", "true"
    )
    ratio = tables(sheet)["ratios"].iloc[0]
    assert (ratio["estimate"], ratio["reference"]) == (pytest.approx(2 / 27 * 40 / 6), "False")


def test_the_saved_fit_opens_with_its_estimates(tmp_path):
    sheet = run(opened("arms.csv", ARMS), "step", "3", "family", "Exponential")
    (tmp_path / "fit.json").write_bytes(downloaded(sheet, "fit.json"))
    assert gp.load(tmp_path / "fit.json").estimates["estimate"].tolist() == pytest.approx([8 / 67])


def test_the_prediction_is_that_of_the_fit():
    work = with_example()
    edits = "step", "4", "family", "Exponential", "now-state", "ill", "now", 2, "ahead", 3
    stays = work.latest.found("patients", gp.Histories).stays.query("state == 'ill'")
    rate = stays["next"].count() / (stays["exit"] - stays["entry"]).sum()
    ill = tables(run(work, *edits))["chances"].loc["ill"]
    assert ill["estimate"] == pytest.approx(np.exp(-3 * rate), abs=0.01)


def test_somebody_still_in_the_first_state_has_been_there_all_along():
    work = with_example()
    sheet = run(work, "step", "4", "now", 6, "ahead", 2)
    estimates = sheet.found("fitted", object).estimates["estimate"]
    laws = [gp.Weibull(*estimates[f"well -> {to}"]) for to in ("ill", "dead")]
    then, later = np.prod([law.survival([6, 8]) for law in laws], axis=0)
    assert tables(sheet)["chances"]["estimate"]["well"] == pytest.approx(later / then, abs=0.01)
    assert "already spent in that state is 6" in said(sheet)
    run(work, "elapsed", 3)
    assert "only just entered" in said(run(work, "now-state", "ill"))


@pytest.mark.parametrize(
    ("edits", "key", "reason"),
    [
        (("now-state", "ill", "now", 100, "elapsed", 700), "elapsed", "Nobody can have spent 700"),
        (("now", 100, "elapsed", 700), "elapsed", "Nobody can have spent 700"),
        (("now-state", "ill", "now", 0), "now", "Nobody starts in 'ill'"),
        (("now-state", "ill", "now", 0, "clock", "Time since"), "now", "Nobody starts in 'ill'"),
        (("now-state", "ill", "now", 2, "elapsed", 2), "elapsed", "must be less than 2"),
        (("now", 6, "elapsed", 3), "elapsed", "No move leads to 'well'"),
        (("terms-0", "true", "patient-0", -5), "patient-0", "cannot be negative"),
        (("terms-0", "true", "patient-0", 620), "patient-0", "an age of 620"),
        (("clock", "Age", "patient-0", 3, "now", 5), "patient-0", "not yet born"),
        (("clock", "Age", "terms-0", "true", "now", 5), "now", "both the clock and a covariate"),
    ],
)
def test_an_impossible_patient_is_refused_beside_the_control(edits, key, reason):
    work = with_example()
    sheet = run(work, "step", "4", *edits)
    assert reason in work.mistakes()[key].message
    assert not sheet.items


def test_the_default_patient_of_a_later_state_is_possible():
    sheet = run(with_example(), "step", "4", "now-state", "ill")
    assert 0 < tables(sheet)["chances"].loc["ill", "estimate"] < 1


def test_a_stay_may_begin_before_time_0_where_those_in_the_data_do():
    work = opened("prevalent.csv", "time,status,elapsed\n1,1,3\n2,0,1\n4,1,0\n5,1,2\n")
    sheet = run(work, "step", "4", "family", "Exponential", "now", 1, "elapsed", 3)
    assert "already spent in that state is 3" in said(sheet)


@pytest.mark.long
def test_the_synthetic_file_has_the_form_of_the_source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.read_csv(io.BytesIO(example().content))
    table[["ill_time", "dead_time"]] *= 365.25
    table["sex"] = table["sex"].replace("male", "=1+1")
    Path("days.csv").write_text(table.to_csv(index=False, sep=";", decimal=","))
    work = opened("days.csv", Path("days.csv").read_bytes())
    sheet = run(work, "file-unit", "days", "unit", "years", "step", "5", "size", 1000)
    assert "no formal guarantee" in said(sheet)
    assert len(tables(sheet)["verdicts"]) == 10
    assert_script_agrees(sheet)

    made = pd.read_csv(io.BytesIO(downloaded(sheet, "synthetic.csv")), sep=";", decimal=",")
    assert (list(made), len(made)) == (list(table), 1000)
    assert set(made["sex"]) == {"female", "'=1+1"}
    error = table["dead_time"].std() * np.sqrt(1 / 400 + 1 / 1000)
    assert made["dead_time"].mean() == pytest.approx(table["dead_time"].mean(), abs=4.5 * error)
    assert b"Evaluation of a synthetic cohort" in downloaded(sheet, "evaluation.html")


@pytest.mark.parametrize("coded", [False, True])
def test_another_reference_level_inverts_the_ratio(coded, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.read_csv(io.BytesIO(example().content)).drop(columns="age")
    if coded:
        table["sex"] = np.arange(400) % 3
    table.to_csv("mine.csv", index=False)
    work = opened("mine.csv", Path("mine.csv").read_bytes())
    run(work, "file-unit", "years")
    run(work, "step", "3", "family", "Cox", "terms-0", "true")
    if coded:
        run(work, "coded-0", "true")
    before = tables(work.latest)["ratios"].iloc[0]
    level = "1" if coded else "male"
    after = tables(run(work, "reference-0", level))["ratios"].iloc[0]
    assert after["estimate"] == pytest.approx(1 / before["estimate"])
    assert after["reference"] == level
    assert work.latest.found("fitted", gp.Fit).model.unit == "years"
    assert_script_agrees(work.latest)
    assert "chances" in tables(run(work, "step", "4", "ahead", 2))


def test_the_age_may_be_in_a_column_of_any_name():
    results = []
    for name in ("age", "Alter"):
        work = opened("mine.csv", example().content.replace(b",age,", f",{name},".encode()))
        run(work, "step", "4", "family", "Gompertz", "clock", "Age")
        if name == "Alter":
            assert "The column of age" in work.mistakes()["fitting"].message
            run(work, "age-column", name)
        results.append(tables(run(work, "patient-0", 70))["chances"])
        assert "130 years" in str(run(work, "patient-0", 130).error)
    pd.testing.assert_frame_equal(*results)


def test_a_code_for_missing_is_pointed_out_and_stays_whole_in_a_synthetic_table():
    table = pd.read_csv(io.BytesIO(example().content)).assign(grade=[2, 3, 3, 2, 99] * 80)
    work = opened("mine.csv", table.to_csv(index=False))
    assert "'grade' has 99 for 80 people" in said(work.latest)
    assert "'age' has" not in said(work.latest)
    assert tables(run(work, "column-8-missing", "99"))["ranges"].loc["grade", "max"] == 3
    content = downloaded(run(work, "step", "5"), "synthetic.csv")
    assert set(pd.read_csv(io.BytesIO(content), dtype=str)["grade"]) == {"2", "3", "99"}


@pytest.mark.parametrize("name", ["state", "time", "estimate"])
def test_groups_may_have_the_name_of_a_column_of_the_results(name, tmp_path):
    results = []
    for header in ("arm", name):
        work = opened("arms.csv", ARMS.replace("time,status,arm", f"t,status,{header}"))
        columns = {"t": {"role": "time"}, header: {"role": "covariate", "type": "text"}}
        columns["status"] = {"role": "status", "codes": {1: "dead"}, "censored": [0]}
        path = tmp_path / f"{header}.toml"
        gp.Codebook("competing", columns, states=["alive", "dead"]).save(path)
        work.state.studying.reading.codebook = path.read_text()
        run(work)
        results.append(tables(run(work, "step", "2", "by", header)))
    for table in ("shares", "stay", "contrasts"):
        np.testing.assert_array_equal(results[1][table], results[0][table])
        assert results[1][table].index.tolist() == results[0][table].index.tolist()
