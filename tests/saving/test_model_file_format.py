"""Files of version 1 keep their meaning, and a faulty file is refused with its place."""

import contextlib
import copy
import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import gemspy as gp
from gemspy._saving import files, formulas, library
from gemspy._saving.laws import FAMILIES, READERS

pytestmark = pytest.mark.filterwarnings("ignore::gemspy.GemspyWarning")

FORMATS = Path(__file__).parents[1] / "formats"
#: What the models gave before they were saved.
RECORDED = json.loads((FORMATS / "model-1-people.json").read_text("utf-8"))


def text_of(name):
    return (FORMATS / f"{name}.json").read_text("utf-8")


def opened(text):
    return files.from_bytes(text.encode(), "my.json")


def assert_as_recorded(saved, name):
    recorded = RECORDED[name]
    if isinstance(saved, gp.FineGray):
        np.testing.assert_allclose(saved.predict(**recorded["options"])[0], recorded["incidence"])
        return
    cohort = files.model_of(saved, name).simulate(12, seed=1, **recorded["options"])
    assert cohort.stays["state"].tolist() == recorded["states"]
    np.testing.assert_allclose(cohort.stays["exit"], recorded["exits"], rtol=1e-6, atol=1e-9)
    if "outcomes" in recorded:
        means = cohort.outcomes(discount=0.03).per_person.mean().to_dict()
        assert means == pytest.approx(recorded["outcomes"])


@pytest.mark.parametrize("name", RECORDED)
def test_a_file_of_version_1_gives_the_recorded_people(name):
    assert_as_recorded(gp.load(FORMATS / f"{name}.json"), name)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_notepad_has_saved(encoding, tmp_path):
    path = tmp_path / "MODEL.JSON.txt"
    path.write_bytes(text_of("model-1").replace("\n", "\r\n").encode(encoding))
    assert_as_recorded(gp.load(path), "model-1")


def test_a_file_is_strict_json_in_lines_that_a_person_can_read(tmp_path):
    def refuse(token):
        raise AssertionError(token)

    gp.models.breast().extend(variables={"due": np.inf}).save(tmp_path / "model.json")
    text = (tmp_path / "model.json").read_text("utf-8")
    json.loads(text, parse_constant=refuse)
    lines = text.splitlines()
    assert max(map(len, lines)) <= 100
    assert len(lines) < 6 * 4000 / 3


def test_an_edit_takes_effect():
    assert opened(text_of("model-1").replace('"scale": 4.0', '"scale": 7')).parameters["scale"] == 7


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2, "new": 0', "version 2 of the format.*Upgrade"),
        ("gemspy model file", "other", 'must have the line "format"'),
        ('"hazard_ratio"', '"hazard_ration"', r"transitions\[0\]: Unknown key.*'hazard_ratio'\?"),
        ('"shape": 1.5', '"shape": 1.5, "shape": 2', r"timing.timing: The key 'shape' is given tw"),
        ('"shape": 1.5, ', "", "The key 'shape' is missing"),
        ('"shape": 1.5', '"shape": -1', r"transitions\[0\].*shape must be positive"),
        ('"shape": 1.5', '"shape": 1,5', r"not valid JSON at line \d+"),
        ('"shape": 1.5', '"shape": true', "shape: This must be a number"),
        ('"shape": 1.5', '"shape": "shap"', "Unknown parameter 'shap'"),
        ('"scale": 4.0', '"scale": NaN', "parameters.scale: This must be a number"),
        ('"scale": 4.0', '"scale": 1e999', "parameters.scale: This must be a number"),
        ('"scale": 4.0', '"scale": "4"', "parameters.scale: This must be a number"),
        ('"scale": 4.0', f'"scale": {"9" * 5000}', "too long a number"),
        ('"scale": 4.0', f'"scale": {"[" * 10**5}', "nested too deeply"),
        ('"Weibull"', '"Weibul"', "Did you mean 'Weibull'"),
        ('"target": "ill"', '"target": "il"', "target: Unknown state 'il'"),
        ('"lomax"', '"test"', "Unknown distribution 'test'"),
        ('{"share": 0.8}', '{"share": 0.9}', "same value in both places"),
        ('"start": 1.0', '"start": 9', r"interventions\[1\]: start must"),
        ('"variable": "programme",\n', "", "The key 'variable' is missing"),
    ],
    ids=lambda text: text[:20],
)
def test_a_fault_is_named_with_its_place(old, new, message):
    text = text_of("model-1")
    assert old in text
    with pytest.raises(gp.GemspyError, match=f"my.json.*{message}"):
        opened(text.replace(old, new))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not a model file"),
        (b"id,time\n1,2\n", "not a model file"),
        (b"[1]", "not a model file"),
        (text_of("model-1").encode()[:900], "cut short"),
        (text_of("model-1").encode("cp1252"), "not text in UTF-8"),
    ],
    ids=range(5),
)
def test_other_files_are_refused(content, message, tmp_path):
    (tmp_path / "file.json").write_bytes(content)
    with pytest.raises(gp.GemspyError, match=message):
        gp.load(tmp_path / "file.json")


def test_a_missing_or_huge_file_is_refused(tmp_path, monkeypatch):
    with pytest.raises(gp.GemspyError, match="There is no file"):
        gp.load(tmp_path / "file.json")
    monkeypatch.setattr(files, "MOST_BYTES", 1000)
    with pytest.raises(gp.GemspyError, match="at most"):
        gp.load(FORMATS / "model-1.json")


def places(value, way=()):
    """The way to each value in a document, but for the later ones in a list of numbers."""
    yield way, value
    if isinstance(value, dict):
        for key, member in value.items():
            yield from places(member, (*way, key))
    elif isinstance(value, list):
        for position, item in enumerate(value):
            if position == 0 or isinstance(item, dict):
                yield from places(item, (*way, position))


def with_value(document, way, value):
    changed = holder = copy.deepcopy(document)
    for step in way[:-1]:
        holder = holder[step]
    holder[way[-1]] = value
    return json.dumps(changed)


@pytest.mark.long
@pytest.mark.parametrize("name", RECORDED)
def test_a_stray_key_is_refused_wherever_it_stands(name):
    document = json.loads(text_of(name))
    for way, value in places(document):
        if isinstance(value, dict):
            with pytest.raises(gp.GemspyError, match="my.json"):
                opened(with_value(document, (*way, "stray"), [{}]))


@pytest.mark.long
@pytest.mark.parametrize("name", RECORDED)
def test_a_wrong_value_anywhere_opens_or_gives_our_own_error(name):
    document = json.loads(text_of(name))
    wrong = [None, "x", -1, 10**12, [], {}, {"number": "nan"}]
    for number, (way, _) in enumerate(list(places(document))[1:]):
        for value in (wrong[number % 7], wrong[(number + 3) % 7]):
            with warnings.catch_warnings(action="ignore"), contextlib.suppress(gp.GemspyError):
                opened(with_value(document, way, value))


def with_formula(formula):
    document = json.loads(text_of("fit-1-fine-gray"))
    return with_value(document, ("fit", "design", "formula"), formula)


@pytest.mark.parametrize(
    "formula",
    [
        "I(age / len(open('ran', 'w').name))",
        "{open('ran', 'w')}",
        "`open('ran', 'w')`",
        "np.save('ran', age)",
        "I(age.to_csv('ran'))",
        "np.log(age, **{'out': age})",
        "center(age, _state=1)",
        'center(age, "\'")',
        "I(age == '`')",
        "I([age for age in age])",
        "I(np.log)",
        "I(age[0])",
        "I(C(age))",
        "C(age, contr.custom(age))",
        "Q('age')",
        "I(age + 9**9**9)",
        "I(age + (1 << 99))",
        "I(age + [0] * 999)",
        "bs(age, degree=1000000)",
        "(age + stage)**99",
        "*".join(["age", "stage"] * 15),
        "age ~ stage",
    ],
)
def test_a_formula_beyond_the_lists_is_refused_before_it_is_evaluated(
    formula, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(gp.GemspyError, match="design.formula: This formula has"):
        opened(with_formula(formula))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("cr(age, df=2, constraints='center') + scale(stage) + np.mean(age)", "is missing"),
        ("cr(age, df=2, constraints='center') + center(stage)", "is missing"),
        ("cr(age, df=2, constraints='center')", "Unknown part of the formula"),
        ("scale(stage) + cr(age, df=2, constraints='center')", "and not these"),
    ],
)
def test_an_edited_formula_learns_nothing_from_the_simulated_people(formula, message):
    with pytest.raises(gp.GemspyError, match=message):
        opened(with_formula(formula))


@pytest.mark.parametrize(
    ("formula", "reason"),
    [("I(x - x.mean())", r"with x.mean\(\)"), ("center(bs(x, df=3))", "that transforms")],
)
def test_a_formula_that_could_not_be_opened_is_not_saved(formula, reason, tmp_path):
    cohort = gp.models.illness_death().simulate(200, to=9, seed=1, baseline={"x": range(200)})
    fit = gp.fit(cohort, "exponential", formula=formula)
    with pytest.raises(gp.GemspyError, match=f"'well -> ill' has a formula {reason}"):
        fit.save(tmp_path / "fit.json")
    assert not list(tmp_path.iterdir())


def test_the_manual_lists_all_that_a_file_may_hold():
    page = (FORMATS.parents[1] / "docs/reference/model-files.md").read_text("utf-8")
    listed = set(re.findall(r"`([\w.]+)`", page))
    functions = [*formulas.ELEMENTWISE, *formulas.STATISTICS, *formulas.TRANSFORMS]
    assert {*functions, *formulas.CONTRASTS, *formulas.CONSTANTS, *FAMILIES, *READERS} <= listed


def test_the_names_of_the_library_are_kept():
    assert len(set(library.FUNCTIONS.values())) == len(library.FUNCTIONS)
    assert {
        "cure_and_frailty: scale of onset",
        "cure_and_frailty: scale of other death",
        "preclinical: progressive share",
        "sick_sicker: cost of treated sick",
        "sick_sicker: cost of treated sicker",
    } <= library.FUNCTIONS.keys()


def test_an_edit_that_the_draws_would_ignore_is_refused():
    death = gp.Transition("alive", "dead", gp.Exponential("rate"))
    model = gp.Model(["alive", "dead"], [death], {"rate": 0.1}, {"rate": stats.gamma(4, 0, 0.025)})
    document = json.loads(files.to_bytes(model))
    document["model"]["parameters"]["rate"] = 0.4
    with pytest.raises(gp.GemspyError, match="simulations draw it from this distribution"):
        opened(json.dumps(document))
    document["model"]["uncertainty"][0]["base_case"]["rate"] = 0.4
    assert opened(json.dumps(document)).parameters["rate"] == 0.4


def test_an_edited_fit_is_pointed_out_and_a_reformatted_one_is_not():
    fit = gp.fit(gp.models.illness_death().simulate(200, to=10, seed=1))
    document = json.loads(files.to_bytes(fit), parse_int=float)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        opened(json.dumps(document, indent=8))
    document["fit"]["estimates"]["well -> ill"]["shape"]["estimate"] = 3
    with pytest.warns(gp.GemspyWarning, match="edited after the fit was saved"):
        opened(json.dumps(document))


def test_a_subdistribution_hazard_that_falls_is_refused():
    document = json.loads(text_of("fit-1-fine-gray"))
    document["fit"]["cumulative_hazard"][1] = -1
    with pytest.raises(gp.GemspyError, match="cumulative_hazard.*never fall"):
        opened(json.dumps(document))


@pytest.mark.filterwarnings("error::gemspy.GemspyWarning")
def test_the_checksum_of_version_1_still_holds():
    assert "checksum" in text_of("fit-1-checksum")
    assert opened(text_of("fit-1-checksum")).model.states == ["alive", "dead"]
