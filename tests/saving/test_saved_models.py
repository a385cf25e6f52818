"""A reopened model is the model that was saved, or else saving it is refused."""

import inspect
import random

import numpy as np
import pandas as pd
import pytest
from round_trips import assert_same_people, outcome_of, reopened
from scipy import stats

import gemspy as gp
from gemspy._saving.laws import FAMILIES, READERS
from gemspy._saving.screening import STRATEGY_KEYS

pytestmark = pytest.mark.filterwarnings("ignore:The file holds the")

STATES = ["well", "ill", "très malade", "dead"]
LIVING = STATES[:-1]
PARAMETERS = {"rate": 0.3, "other": 0.6, "shape": 1.4, "rates": [0.1, 0.5], "p": 0.2, "q": 0.8}


def life_table(rng):
    ages = [0, 40, 60, 80, 95]
    rates = np.array([0.01, 0.03, 0.1, 0.3, 0.7]) * rng.uniform(0.5, 1.2)
    published = pd.DataFrame({"age": ["0", "40", "60", "80", "95+"], "mx": rates})
    return rng.choice(
        [
            gp.LifeTable(ages, rates, unit="years"),
            gp.LifeTable(ages, {"female": rates, "male": 2 * rates}, within="uniform"),
            gp.LifeTable(ages, probabilities={0: rates, 1: rates / 3}, by="group"),
            gp.LifeTable(ages, survivors=[1000, 900, 500, 100, 3]),
            gp.LifeTable(ages, 1000 * rates, per=1000),
            gp.LifeTable(published),
        ]
    )


def hazard_law(rng):
    x = rng.uniform(1, 3)
    laws = [
        gp.Exponential(rng.choice(["rate", "frailty", 1 / x])),
        gp.Weibull("shape", x),
        gp.WeibullMixture(["p"], [0.8, x], [x, 4]),
        gp.Gompertz(x - 2, "rate"),
        gp.LogNormal(x - 1, "shape"),
        gp.LogLogistic("shape", x),
        gp.Gamma(x, "rate"),
        gp.Gamma("shape", scale=x),
        gp.GeneralizedGamma(x, "shape", x - 2),
        gp.Piecewise([x], rng.choice(["rates", ["rate", 0.2], [0, x]])),
        stats.gamma(2, scale=x),
        stats.lomax(c=x),
    ]
    law = rng.choice(laws)
    return gp.Cure(rng.choice(["p", 0.1]), law) if rng.random() < 0.2 else law


def timer(rng, name):
    sources = rng.choice([rng.choice(LIVING), rng.sample(LIVING, 2)])
    options = {"clock": rng.choice(["reset", "forward"]), "when": rng.choice([None, None, "on"])}
    kind = rng.random()
    if kind < 0.15:
        law, options["clock"] = life_table(rng), "age"
    elif kind < 0.4:
        x = rng.uniform(1, 3)
        schedules = [gp.Every(x), gp.Every("shape", 0.5, 6), gp.At([x, "shape"]), gp.At("booked")]
        law = rng.choice([*schedules, gp.Fixed(x), gp.Fixed(np.inf)])
        options["clock"] = "reset"
    else:
        law = hazard_law(rng)
        options["hazard_ratio"] = rng.choice([None, 1.7, "other", "frailty"])
    if rng.random() < 0.25:
        return gp.Event(name, sources, law, **options)
    target = rng.choice([state for state in STATES if state not in np.atleast_1d(sources)])
    return gp.Transition(sources, target, law, name=rng.choice([name, None]), **options)


def uncertainty(rng):
    draws = {"rate": [0.1, 0.4, 0.9], "rates[0]": [0.1, 0.2, 0.3], "rates[1]": [1, 2, 3]}
    rates = [
        gp.MultivariateNormal(["rate", "rates"], 0.05 * np.eye(3) + 0.01, scale="log"),
        gp.Draws(draws, rng.choice([None, [1, 2, 5]])),
        {"rate": stats.gamma(3, scale=0.1), "rates": stats.lognorm([0.2, 0.3], scale=0.3)},
    ]
    shares = [gp.Dirichlet(["p", "q"], [2, 8]), gp.MultivariateNormal("p", 0.1, scale="logit")]
    return [rng.choice([*rates, None]), rng.choice([*shares, None])]


def population(rng):
    columns = {
        "age": stats.uniform(40, 20),
        "sex": {"male": 1, "female": 2},
        "group": stats.bernoulli(0.4),
        "_hidden": {2.5: 1, -1.0: 3},
        "centre": "A",
    }
    table = pd.DataFrame(
        {
            "stage": pd.Categorical(["II", "I", None], ["II", "I", "0"], ordered=True),
            "bmi": [20.5, np.nan, 31.0],
            "visits": [1, 2, 3],
            "smokes": [True, False, True],
            "town": ["Bern", "Genève", "Bern"],
            "n": [1, 5, 2],
        }
    )
    options = rng.choice([{}, {"resample": table}, {"resample": table, "weights": "n"}])
    return gp.Population(columns, correlation=rng.choice([None, {("sex", "age"): 0.5}]), **options)


def rewards(rng, events):
    counting = [{}, {"cycle": 1}, {"cycle": 1, "weights": "trapezoid"}, {"resolution": 0.1}]
    counting.append({"cycle": 5.0, "weights": [0.25, 1, 0.75]})
    return gp.Rewards(
        per_time={"well": rng.random(), "ill": "other"},
        on_event=dict.fromkeys(events[:1], "frailty"),
        on_entry=rng.choice([None, {"dead": -3}]),
        before=rng.choice([None, {"dead": [(0.5, "rate"), (2, 7)]}]),
        on_transition=rng.choice([None, {("well", "ill"): 11}]),
        **rng.choice(counting),
    )


def change(rng, model, number):
    """A random step from one model to another, as a function that can be applied to either."""
    timers = [one for one in (*model.transitions, *model.events) if str(one.name).startswith("t")]
    hazards = [one.name for one in timers if one.hazard_ratio is not None]
    changes = [
        {"parameters": rng.choice([{"other": 2.5}, {"other": "shape"}, {"shape": 0.9}])},
        {"parameters": {"rates": [0.7, 0.0]}},
        {"force": rng.choice([{"frailty": 2.0}, {"on": False}, {"sex": "male"}, {"group": 1}])},
        {"add": timer(rng, f"t added {number}")},
        *({"hazard_ratios": {name: rng.choice([0.5, "other"])}} for name in hazards[:2]),
        *({"remove": one.name} for one in timers[1:2]),
    ]
    options = rng.choice(changes) | rng.choice(changes)
    options["start"] = rng.choice([None, None, 0, rng.uniform(0, 3)])
    options["stop"] = rng.choice([None, None, rng.uniform(3, 6)])
    options["who"] = rng.choice([None, None, 0.6, "q"])
    added = timer(rng, f"t extra {number}")
    values = rng.choice([{"other": 0.11}, {"rate": 0.7}, {"shape": 2}])
    replaced = uncertainty(rng)
    return rng.choice(
        [
            *[lambda model: model.intervene(**options)] * 4,
            lambda model: model.extend([added], {f"new {number}": 1}),
            lambda model: model.with_parameters(values),
            lambda model: model.with_uncertainty(replaced),
        ]
    )


def random_model(rng):
    timers = [timer(rng, f"t{k}") for k in range(rng.randint(2, 6))]
    timers.append(gp.Transition("well", "ill", hazard_law(rng)))
    events = [one for one in timers if isinstance(one, gp.Event)]
    options = {
        "variables": {"on": True, "frailty": 0.4, "booked": 2.5, "count": 0, "word": "rate"},
        "baseline": rng.choice([{"age": 50, "sex": "F", "group": 1}, population(rng)]),
        "initial_state": rng.choice([1, "ill", gp.Shares({"ill": 0.3, "well": 0.7})]),
        "elapsed": rng.choice([0, 0.7]),
        "rewards": {"cost": rewards(rng, [event.name for event in events])},
        "order": rng.choice(["listed", "random"]),
        "unit": rng.choice([None, "years", "months"]),
    }
    if rng.random() < 0.75:
        return gp.Model(STATES, timers, PARAMETERS, uncertainty(rng), **options)

    matrix = [
        ["rest", "p", 0, 0],
        [0, "rest", hazard_law(rng), 0],
        [0.25, 0, 0.5, 0.25],
        [0, 0, 0, 1],
    ]
    whole = {"matrix": [[0.5, 0.5, 0, 0], [0, 0.2, 0.8, 0], [0.1, 0, 0.6, 0.3], [0, 0, 0, 1]]}
    options |= {"cycle": rng.choice([1, 0.5]), "moves_at": rng.choice([1, 0.5]), "events": events}
    options["absorbing"] = rng.choice([(), "très malade"])
    options["rewards"] = {"cost": gp.Rewards({"ill": "other"})}
    probabilities = rng.choice([matrix, "matrix"])
    return gp.discrete_model(STATES, probabilities, PARAMETERS | whole, uncertainty(rng), **options)


def changed(step, model):
    """The model after a step, or the message with which the step is refused."""
    try:
        return step(model)
    except gp.GemspyError as error:
        return str(error)


@pytest.mark.filterwarnings("ignore::gemspy.GemspyWarning")
@pytest.mark.parametrize(
    "seeds", [range(10), pytest.param(range(10, 150), marks=pytest.mark.long)], ids=["few", "many"]
)
def test_random_models_give_the_same_people_and_change_alike(seeds):
    n_compared = 0
    for seed in seeds:
        rng = random.Random(seed)
        model = random_model(rng)
        for number in range(3):
            again = reopened(model)
            step = change(rng, model, number)
            next_model, next_again = changed(step, model), changed(step, again)
            if isinstance(next_model, str):
                assert next_again == next_model, seed
                continue
            model = next_model
            options = {"seed": seed, "draws": rng.choice([None, 4]) if model.uncertainty else None}
            try:
                outcome_of(model, 40, **options)
            except gp.GemspyError:  # Such as a loop of moves that takes no time.
                continue
            assert_same_people(next_again, model, 40, **options)
            n_compared += 1
    assert n_compared > 2 * len(seeds)


def test_every_public_law_is_in_the_format_or_takes_a_function():
    classes = [getattr(gp, name) for name in gp.__all__]
    laws = {one.__name__ for one in classes if inspect.isclass(one) and issubclass(one, gp.Timing)}
    assert laws - {*FAMILIES, *READERS} == {"Timing", "CumulativeHazard", "Sampler"}


SURVIVAL = pd.DataFrame(
    {"stage": np.repeat([1, 2], 3), "years": [0, 1, 5] * 2, "survival": [1, 0.9, 0.7, 1, 0.6, 0.2]}
)
LIBRARY = {
    "illness_death": lambda: gp.models.illness_death(recovery=0.2),
    "simple_person": gp.models.simple_person,
    "cure_and_frailty": lambda: gp.models.cure_and_frailty(zsd=1),
    "sick_sicker": lambda: gp.models.sick_sicker(True),
    "sick_sicker in cycles": lambda: gp.models.sick_sicker(True, cycles=True),
    "preclinical": lambda: gp.models.preclinical(0.05, indolent=0.2),
    "breast": gp.models.breast,
    "bowel": gp.models.bowel,
    "cancer": gp.models.cancer,
    "cancer with lesions": lambda: gp.models.cancer(True),
    "cancer with survival": lambda: gp.models.cancer(relative_survival=SURVIVAL, stages=2),
    "stroke_diabetes": gp.models.stroke_diabetes,
}


def test_the_library_is_all_listed():
    builders = set(gp.models.__all__) - {"cancer_targets", "stroke_population"}
    assert builders <= LIBRARY.keys()


@pytest.mark.parametrize("name", LIBRARY)
def test_a_library_model_with_another_parameter(name):
    model = LIBRARY[name]()
    first, value = next(iter(model.parameters.items()))
    model = model.with_parameters({first: 0.9 * value})
    assert_same_people(reopened(model), model, 500, to=80)


@pytest.mark.parametrize("name", ["breast", "bowel", "cancer with lesions"])
def test_a_reopened_model_knows_what_a_test_can_find(name):
    model = LIBRARY[name]()
    screening = gp.Screening(gp.ScreeningTest(0.8), start=50, stop=75, every=2)
    screened = screening.add_to(reopened(model))
    assert screened.simulate(2000, to=80, seed=1).variables["true_positives"].any()
    assert_same_people(screened, screening.add_to(model), 2000, to=80)


STOOL = gp.ScreeningTest({"cancer": stats.beta(8, 2), "lesion": 0.1}, 0.95, cost=20, name="stool")
SCOPE = gp.ScreeningTest(0.95, cost=stats.gamma(9, scale=100), qaly=-0.01)
PROGRAMMES = [
    ("breast", gp.Screening(gp.ScreeningTest("sensitivity"), at=[50, 55.5], attendance=0.7)),
    ("cancer", gp.Screening(STOOL, STOOL, start=50, stop=70, every=2, survival="restart")),
    (
        "bowel",
        gp.Screening(
            {0: STOOL, 10: gp.ScreeningTest(0.6)},
            SCOPE,
            start=0,
            stop=25,
            every=2,
            clock="entry",
            surveillance={"large adenoma": 3, "small adenoma": 5},
            surveillance_stop=35,
            after_negative_confirm=10,
            confirm_attendance=0.8,
            survival="unchanged",
        ),
    ),
    (
        "cancer with lesions",
        gp.Screening(
            STOOL,
            SCOPE,
            at=[50, 60],
            surveillance={1: 5, 3: 2},
            targeted=True,
            leave_at_unscreened_diagnosis=True,
        ),
    ),
    (
        "cancer",
        gp.Screening(
            SCOPE,
            at=[60],
            detect={"preclinical 2": "clinical 2"},
            roles={"other death": "other death"},
            diagnosed=[6, 7, 8, 9],
        ),
    ),
]


@pytest.mark.parametrize(("name", "screening"), PROGRAMMES, ids=range(len(PROGRAMMES)))
def test_a_screened_model(name, screening):
    model = LIBRARY[name]().intervene(hazard_ratios={"other causes": 0.8}, start=5)
    model = screening.add_to(model)
    first, value = list(model.parameters.items())[-1]
    model = model.with_parameters({first: 0.9 * value})
    model = model.extend(rewards={"visits": gp.Rewards(on_event={"screening test": 1})})
    assert_same_people(reopened(model), model, 1000, to=80, draws=4)


def test_every_argument_of_screening_is_in_the_format_or_is_a_function():
    assert set(inspect.signature(gp.Screening).parameters) - set(STRATEGY_KEYS) == {"action"}


def test_a_model_from_gems_matrices():
    hazards = gp.generateHazardMatrix(3)
    hazards[1, 2], hazards[1, 3], hazards[2, 3] = "Weibull", "multWeibull", gp.Gompertz(0.1, 0.2)
    values = gp.generateParameterMatrix(hazards)
    values[1, 2], values[1, 3] = [1.5, 3], [[0.3], [1, 2], [4, 9]]
    covariances = gp.generateParameterCovarianceMatrix(values)
    covariances[1, 2] = np.diag([0.01, 0.1])
    model = gp.simulateCohort(hazards, values, 5, covariances, to=10, seed=1).model
    assert_same_people(reopened(model), model, draws=5)


def test_states_keep_the_codes_that_they_had_in_the_data():
    table = pd.DataFrame({"id": [1, 1, 2, 2], "time": [0, 1, 0, 2], "state": [2, 1, 2, 1]})
    histories = gp.read_histories(table, states={2: "well", 1: "dead"})
    again = reopened(gp.fit(histories, "exponential").model)
    with pytest.raises(gp.GemspyError, match="could name two states"):
        again.simulate(5, initial_state=2)


def test_floats_are_exact():
    values = np.random.default_rng(1).integers(0, 2**62, 500).view(float)
    model = gp.Model(2, parameters={"x": values.reshape(5, 100), "y": [np.inf, -0.0, 5e-324]})
    for name, value in reopened(model).parameters.items():
        assert value.tobytes() == model.parameters[name].tobytes()


def test_a_later_change_to_the_ages_of_a_life_table_is_not_saved():
    ages = [0, 50]
    model = gp.Model(2, gp.Transition(1, 2, gp.LifeTable(ages, [0.01, 0.5]), clock="age"))
    ages[1] = 10
    assert_same_people(reopened(model), model, baseline={"age": 20})


@pytest.mark.filterwarnings("error")
def test_saving_resampled_rows_warns(tmp_path):
    model = gp.Model(2, baseline=gp.Population(resample=pd.DataFrame({"age": [50, 61]})))
    with pytest.warns(gp.GemspyWarning, match="holds the 2 rows"):
        model.save(tmp_path / "model.json")


def mine(t):
    return 0.1


def by_person(bl):
    return 1


def dying(law=None, **options):
    return gp.Transition("a", "b", law or gp.Exponential(1), name="death", **options)


def two_states(*timers, **options):
    return gp.Model(["a", "b"], timers or [dying()], **options)


class Mine(stats.rv_continuous):
    def _cdf(self, x):
        return -np.expm1(-x)


REFUSED = {
    "'death'.* function mine": [
        lambda: two_states(dying(gp.Hazard(mine))),
        lambda: two_states(dying(gp.Cure(0.1, gp.CumulativeHazard(mine)))),
        lambda: two_states(dying(hazard_ratio=mine)),
        lambda: two_states().intervene(hazard_ratios={"death": mine}, start=1),
    ],
    "'death'.* function by_person": [
        lambda: two_states(dying(gp.Sampler(by_person))),
        lambda: two_states(dying(gp.Piecewise([1], [1, by_person]))),
        lambda: two_states(dying(when=by_person)),
        lambda: two_states(dying(action=by_person)),
    ],
    "variable 'x' .* by_person": [lambda: two_states(variables={"x": by_person})],
    "outcome 'cost' .* mine": [lambda: two_states(rewards={"cost": gp.Rewards({"a": mine})})],
    "initial_state .* by_person": [lambda: two_states(initial_state=by_person)],
    "elapsed .* by_person": [lambda: two_states(elapsed=by_person)],
    "column 'x' .* by_person": [lambda: two_states(baseline=gp.Population({"x": by_person}))],
    "column 'day' .* Timestamp": [lambda: two_states(baseline={"day": pd.Timestamp(0)})],
    "intervention .* by_person": [
        lambda: two_states().intervene(remove="death", who=by_person),
        lambda: two_states(variables={"x": 0}).intervene(force={"x": by_person}),
    ],
    "programme has the function by_person": [
        lambda: gp.Screening(SCOPE, at=[50], action=by_person).add_to(gp.models.breast()),
        lambda: gp.Screening(gp.ScreeningTest(by_person), at=[50]).add_to(gp.models.breast()),
    ],
    "changed after its screening": [
        lambda: (
            gp.Screening(SCOPE, at=[50])
            .add_to(gp.models.breast())
            .intervene(hazard_ratios={"other causes": 2})
        )
    ],
    "'cycle' .* mine": [lambda: gp.discrete_model(2, [["rest", mine], [0, 1]])],
    "'death'.* named families": [lambda: two_states(dying(Mine(a=0, name="expon")()))],
    "uncertainty of 'x' .* named families": [
        lambda: two_states(uncertainty={"x": stats.rv_discrete(values=([1, 2], [0.5, 0.5]))()})
    ],
}


@pytest.mark.parametrize(
    ("message", "build"), [(message, one) for message, builds in REFUSED.items() for one in builds]
)
def test_what_cannot_be_kept_is_named_and_the_old_file_stays(message, build, tmp_path):
    path = tmp_path / "model.json"
    path.write_text("old")
    with pytest.raises(gp.GemspyError, match=message):
        build().save(path, overwrite=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_file_is_replaced_only_on_request(tmp_path):
    path = tmp_path / "model.json"
    two_states(unit="days").save(path)
    with pytest.raises(gp.GemspyError, match="overwrite=True"):
        two_states().save(path)
    assert gp.load(path).unit == "days"
    two_states().save(path, overwrite=True)
    assert gp.load(path) == two_states()


def test_a_cohort_takes_its_model_from_a_file(tmp_path):
    model = gp.models.bowel().intervene(force={"adenoma_ratio": 2.0}, start=3, who=0.5)
    cohort = model.simulate(50, to=10, seed=1)
    cohort.save(tmp_path / "cohort")
    model.save(tmp_path / "model.json")
    again = gp.load(tmp_path / "cohort", model=tmp_path / "model.json")
    pd.testing.assert_frame_equal(again.variables_at([1, 5]), cohort.variables_at([1, 5]))
    with pytest.raises(gp.GemspyError, match="Leave it out"):
        gp.load(tmp_path / "model.json", model=model)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::gemspy.GemspyWarning")
def test_random_models_pass_through_the_app_unchanged():
    pytest.importorskip("shiny")
    from gemspy._app.building import form, saving, state
    from gemspy._app.sheet import Sheet
    from gemspy._app.upload import Upload
    from gemspy._saving import files

    n_compared = 0
    for seed in range(150):
        rng = random.Random(seed)
        model = random_model(rng)
        for number in range(seed % 3):
            next_model = changed(change(rng, model, number), model)
            model = model if isinstance(next_model, str) else next_model
        options = {"seed": seed, "draws": 4 if model.uncertainty else None}
        try:
            outcome_of(model, 40, **options)
        except gp.GemspyError:
            continue
        page = state.Build()
        page.open(Upload.of("model.json", files.to_bytes(model)))
        assert form.form(page, Sheet())
        again = files.from_bytes(saving.model_file(page, page.scenario), "model.json")
        assert_same_people(again, model, 40, **options)
        n_compared += 1
    assert n_compared > 100
