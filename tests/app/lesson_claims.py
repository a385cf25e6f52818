"""What each lesson's table and explanation must say, worked out without gemspy.

Each check takes the table, the sliders' values and the explanation, from a sheet or from the page.
"""

import re

import numpy as np
import pytest
from scipy import integrate, linalg, stats

#: Half of the last digit of a percentage in a table.
ROUNDING = 0.0501


def assert_lesson_is_true(name, table, values, words):
    """The numbers are right, and the words quote them and draw the right conclusion."""
    _CHECKS[name](table, values, words)
    known = {*table.to_numpy().ravel(), *values.values(), *_other_numbers(name, table)}
    assert set(_numbers_in(words)) <= known


def _numbers_in(words):
    words = words.replace("1 − Kaplan–Meier", "").replace("−", "-")
    return [float(text.replace(",", "")) for text in re.findall(r"-?\d[\d,]*(?:\.\d+)?", words)]


def _other_numbers(name, table):
    """The numbers that an explanation may hold beside those of its table and its sliders."""
    if name == "screening":
        return [5, table["screened"]["people diagnosed"] - table["unscreened"]["people diagnosed"]]
    return [8] if name == "synthetic-cohorts" else []


def _assert_says(words, sentence, *numbers):
    """The words hold the sentence, with these numbers in the place of each #."""
    pattern = re.escape(sentence).replace(r"\#", r"(−?\d[\d,]*(?:\.\d+)?)")
    found = re.search(pattern, words)
    assert found, f"{sentence!r} is not in {words!r}"
    assert _numbers_in(" ".join(found.groups())) == list(numbers)


def _assert_only(words, phrases):
    """Each phrase is in the words if, and only if, it is true."""
    assert {phrase: phrase in words for phrase in phrases} == phrases, words


def _percent_of(n, chance):
    """A simulated percentage, within 4.5 standard errors."""
    error = 450 * np.sqrt(chance * (1 - chance) / n)
    return pytest.approx(100 * chance, abs=error + ROUNDING)


def _count(expected):
    """A Poisson count, within 4.5 standard errors."""
    return pytest.approx(expected, abs=4.5 * np.sqrt(expected))


def _competing_risks(table, values, words):
    ratio = values["ratio"]
    relapse = stats.weibull_min(0.8, scale=12)

    def risk(hazard_ratio):
        def density(t):
            return relapse.pdf(t) * np.exp(-hazard_ratio * (t / 9) ** 2)

        return integrate.quad(density, 0, 10)[0]

    treated, untreated = table.loc["relapsed", ["treated", "untreated"]]
    kaplan_meier = table["treated"]["1 − Kaplan–Meier"]
    assert treated == _percent_of(50_000, risk(ratio))
    assert untreated == _percent_of(50_000, risk(1))
    # By Greenwood's formula, the deaths at most leave the precision of 10,000 people.
    assert kaplan_meier == _percent_of(10_000, relapse.cdf(10))
    assert np.sign(treated - untreated) == np.sign(1 - ratio)
    assert np.sign(kaplan_meier - treated) == np.sign(ratio)
    _assert_says(words, "#% of the treated relapse, and #% of the untreated", treated, untreated)
    _assert_says(words, "Kaplan–Meier gives #%", kaplan_meier)
    phrases = {
        "lowers the hazard": ratio < 1,
        "raises the hazard": ratio > 1,
        "More live long enough": ratio < 1,
        "the same in both arms": ratio == 1,
        "Fewer live long enough": ratio > 1,
        "overstates": ratio > 0,
        "It is right": ratio == 0,
    }
    _assert_only(words, phrases)


def _clocks(table, values, words):
    shape = values["shape"]
    years = values["years"]
    survival = stats.weibull_min(shape, scale=4).sf
    chances = [survival(years + 5) / survival(years), survival(5), survival(10) / survival(5)]
    assert list(table["solved"]) == pytest.approx(np.multiply(100, chances), abs=ROUNDING + 0.002)
    assert list(table["simulated"]) == [_percent_of(values["n"], chance) for chance in chances]
    already_ill, just_ill, forward = table["solved"]
    if years > 0:
        _assert_says(words, "#%, beside #% for the one who has just fallen", already_ill, just_ill)
    _assert_says(words, "On the forward clock both have #%", forward)
    _assert_says(words, "# patients gives #%", values["n"], table["simulated"].iloc[2])
    phrases = {
        "hazard falls": shape < 1,
        "hazard is constant": shape == 1,
        "hazard rises": shape > 1,
        "a better chance": years > 0 and shape < 1,
        "the same chance": years == 0 or shape == 1,
        "a worse chance": years > 0 and shape > 1,
    }
    _assert_only(words, phrases)


def _uncertainty(table, values, words):
    noise, doubt = table["width"]
    alive = np.exp(-1)
    binomial_width = 100 * 2 * 1.96 * np.sqrt(alive * (1 - alive) / values["n"])
    assert noise == pytest.approx(binomial_width, rel=0.1, abs=2 * ROUNDING)
    # The limits depend on the deaths alone. A 2.5% quantile of 4,000 normal draws has the standard
    # error 0.042, and survival changes by at most 37 points for each unit of the log rate.
    se = 1 / np.sqrt(values["deaths"])
    limits = 100 * np.exp(-np.exp([1.96 * se, -1.96 * se]))
    shown = list(table.loc["Parameter uncertainty", ["from", "to"]])
    assert shown == pytest.approx(limits, abs=4.5 * 0.042 * 37 * se + ROUNDING)
    assert list(table["width"]) == pytest.approx(list(table["to"] - table["from"]))
    _assert_says(words, "Monte Carlo error is # percentage points wide", noise)
    _assert_says(words, "parameter uncertainty is # points wide", doubt)
    phrases = {"more data would": doubt > noise, "more simulated people would": noise > doubt}
    _assert_only(words, phrases)


def _synthetic_cohorts(table, values, words):
    def ill_since(t):
        onset = stats.weibull_min.pdf(t, 1.5, scale=8)
        return onset * np.exp(-((t / 20) ** 1.2) - ((8 - t) / 4) ** 0.8)

    true_share = integrate.quad(ill_since, 0, 8)[0]
    truth, study, fitted, synthetic = table["ill"]
    assert truth == pytest.approx(100 * true_share, abs=ROUNDING)
    # Two thirds of the patients are still followed at 8 years.
    assert [study, fitted] == [_percent_of(values["real"] * 2 / 3, true_share)] * 2
    assert synthetic == _percent_of(values["n"] / 1.5, fitted / 100)
    lower, upper = table.loc["synthetic cohort", ["from", "to"]]
    widths = (table["to"] - table["from"]).round(1)
    _assert_says(words, "says that #% are ill at 8 years, and the truth is #%", fitted, truth)
    _assert_says(words, "runs from #% to #%", lower, upper)
    phrases = {
        "holds the truth": lower <= truth <= upper,
        "misses the truth": not lower <= truth <= upper,
        "narrower than the study's": widths["synthetic cohort"] < widths["real study"],
        "wider than the study's": widths["synthetic cohort"] > widths["real study"],
    }
    _assert_only(words, phrases)


def _screening_truth(ages_at_tests, pace):
    """The chances of a diagnosis, of one by a test, and of living 5 years after a diagnosis.

    The chance of a hidden cancer is carried forward in small steps of age.
    """
    steps_in_a_year = 50
    ages = np.arange(120 * steps_in_a_year + 1) / steps_in_a_year
    onsets = np.diff(stats.weibull_min.cdf(ages, 4, scale=95))
    alive = np.exp(-5e-5 / 0.09 * np.expm1(0.09 * ages))
    alive_later = np.exp(-5e-5 / 0.09 * np.expm1(0.09 * (ages + 5)))
    showing = 0.15 * pace
    killing = 0.07 * pace
    after_symptoms = np.exp(-5 * killing)
    after_test = (showing * after_symptoms - killing * np.exp(-5 * showing)) / (showing - killing)
    hidden = 0
    by_test = np.zeros(len(ages))
    by_symptoms = np.zeros(len(ages))
    for step, onset in enumerate(onsets):
        if ages[step] in ages_at_tests:
            by_test[step] = 0.9 * hidden
        hidden += onset - by_test[step]
        by_symptoms[step] = -hidden * np.expm1(-showing / steps_in_a_year)
        hidden -= by_symptoms[step]
    survivors = (by_test * after_test + by_symptoms * after_symptoms) @ alive_later
    return (by_test + by_symptoms) @ alive, by_test @ alive, survivors


def _screening(table, values, words):
    tests = set(np.arange(50, 50 + values["years"], values["every"]))
    for arm, ages in {"unscreened": set(), "screened": tests}.items():
        slow = np.array(_screening_truth(ages, pace=1)) / 2
        diagnosed, found, survivors = slow + np.array(_screening_truth(ages, pace=5)) / 2
        shown = table[arm]
        assert shown["people diagnosed"] == _count(40_000 * diagnosed)
        survival = _percent_of(40_000 * diagnosed, survivors / diagnosed)
        assert shown["alive 5 years later (%)"] == survival
        if ages:
            slow_share = _percent_of(40_000 * found, slow[1] / found)
            assert shown["slow, screen-found (%)"] == slow_share
    gain = table["screened"] - table["unscreened"]
    assert gain["deaths from the cancer"] == gain["mean age at death"] == 0
    assert np.sign(gain["alive 5 years later (%)"]) == np.sign(values["years"])
    _assert_only(words, {"survival rises": bool(tests), "arms are the same": not tests})
    if tests:
        _assert_says(words, "rises from #% to #%", *table.loc["alive 5 years later (%)"])
        assert gain["people diagnosed"] > 0
        _assert_says(words, "adds # diagnoses", gain["people diagnosed"])
        slow_if_found = table["screened"]["slow, screen-found (%)"]
        slow_without = table["unscreened"]["slow, of all (%)"]
        assert slow_if_found > slow_without
        _assert_says(
            words, "#% of those that it finds are slow, and #%", slow_if_found, slow_without
        )


def _discounted_years(progression):
    """The years in the states sick and sicker up to year 31, discounted at 3% a year."""
    intensities = np.array(
        [
            [-0.28424765 - 0.00344851, 0.28424765, 0],
            [0.94749217, -0.94749217 - progression - 0.0173271, progression],
            [0, 0, -0.05012542],
        ]
    )
    discounted = intensities - np.log(1.03) * np.eye(3)
    return np.linalg.solve(discounted, linalg.expm(31 * discounted) - np.eye(3))[0, 1:]


def _cost_effectiveness(table, values, words):
    cost, qalys, icer, benefit, chance = table["treatment"]
    quantiles = (np.arange(100) + 0.5) / 100
    rates = stats.gamma.ppf(quantiles, 30, scale=0.0058)
    sick, sicker = np.transpose([_discounted_years(rate) for rate in rates])
    costs = values["price"] * (sick + sicker)
    gains = np.outer(stats.beta.ppf(quantiles, 95, 5) - 0.75, sick)
    assert cost == pytest.approx(costs.mean(), abs=4.5 * costs.std() / np.sqrt(500))
    assert qalys == pytest.approx(gains.mean(), abs=4.5 * gains.std() / np.sqrt(500))
    true_chance = np.mean(values["wtp"] * gains > costs)
    # The margin allows for the few draws in the tails, which 100 quantiles do not reach.
    assert chance == pytest.approx(
        100 * true_chance, abs=450 * np.sqrt(true_chance * (1 - true_chance) / 500) + 0.6
    )
    assert icer == pytest.approx(cost / qalys, rel=0.002)
    assert benefit == pytest.approx(values["wtp"] * qalys - cost, abs=0.001 * values["wtp"])
    _assert_says(words, "costs # more over the years and gains # QALYs", cost, qalys)
    _assert_says(words, "an ICER of #,", icer)
    _assert_says(words, "a net benefit of #,", benefit)
    phrases = {
        "is worth its price": icer < values["wtp"],
        "is not worth its price": icer > values["wtp"],
        "No draw": chance == 0,
        "Every draw": chance == 100,
        "Doubt remains": 0 < chance < 100,
    }
    _assert_only(words, phrases)


def _trial_truth(years, indolent):
    """The chances of a diagnosis without screens, of overdiagnosis, and of one that is only early.

    They are midpoint sums over the time of onset and the sojourn. The trial begins at time 0, ten
    years after everybody was healthy.
    """
    step = 0.05
    onset = np.arange(-10 + step / 2, years, step)[:, None]
    symptoms = onset + np.arange(0.01, 6, 0.02)
    density = 0.005 * np.exp(-0.005 * (onset + 10)) * step
    progressive = (1 - indolent) * density / symptoms.shape[1]
    # Other deaths per 100,000 women, at ages 50, 55 and so on.
    log_rates = np.log([224, 389, 640, 1137, 1679, 2450, 3680])
    rates = np.exp(np.interp(np.arange(30), np.arange(0, 31, 5), log_rates)) / 100_000

    def alive(t):
        return np.exp(-np.interp(t, np.arange(31), np.cumsum([0, *rates])))

    eligible = 1 - np.sum(progressive * (symptoms <= 0))
    control = np.sum(progressive * alive(symptoms) * (symptoms > 0) * (symptoms <= years))
    overdiagnosed = 0
    early = 0
    for screen in range(4):
        misses = screen - np.ceil(onset).clip(0, screen)
        first_found = (onset < screen) * 0.8 * 0.2**misses
        found = progressive * first_found * (symptoms > screen)
        overdiagnosed += np.sum(indolent * density * first_found) * alive(screen)
        overdiagnosed += np.sum(found * (alive(screen) - alive(symptoms)))
        early += np.sum(found * alive(symptoms) * (symptoms > years))
    return np.array([control, overdiagnosed, early]) / eligible


def _overdiagnosis(table, values, words):
    screened, control, excess, margin, overdiagnosed, early, chance = table["people"]
    expected = 50_000 * _trial_truth(values["years"], values["indolent"] / 100)
    assert [control, overdiagnosed, early] == [_count(one) for one in expected]
    assert excess == screened - control == overdiagnosed + early + chance
    assert margin == pytest.approx(1.96 * np.sqrt(screened + control), rel=0.06)
    assert abs(chance) < 4.5 * np.sqrt(2 * control)
    _assert_says(words, "screened arm is # ± #.", excess, margin)
    _assert_says(words, "# people are overdiagnosed", overdiagnosed)
    _assert_says(words, "The rest, #,", chance)
    # The last screen is in year 3, and the longest sojourn is 6 years.
    phrases = {
        "too short": values["years"] < 3 + 6,
        "without bias": values["years"] >= 3 + 6,
        "No cancer is indolent": values["indolent"] == 0,
    }
    _assert_only(words, phrases)


def _disclosure(table, values, words):
    copies, failed, patients, outsiders, islanders, infected = table["result"]
    best_possible = stats.norm.cdf(values["shift"] / 2)
    assert [patients, outsiders] == [_percent_of(1000, best_possible)] * 2
    assert (islanders == 0) == (values["islanders"] < 5)
    _assert_says(words, "#% of the patients and #% of the outsiders", patients, outsiders)
    if islanders:
        assert islanders == _count(3 * values["islanders"])
        _assert_says(words, "# of the # synthetic ones are infected", infected, islanders)
    phrases = {
        "No row copies": copies == 0,
        "every check of risk passes": failed == 0,
        "infers the infection": patients >= 55,
        "little more than a coin": patients < 55,
        "are hidden": islanders == 0,
        "are given away": infected >= 0.9 * islanders > 0,
        "no formal guarantee": True,
    }
    _assert_only(words, phrases)


_CHECKS = {
    "competing-risks": _competing_risks,
    "clocks": _clocks,
    "uncertainty": _uncertainty,
    "synthetic-cohorts": _synthetic_cohorts,
    "screening": _screening,
    "cost-effectiveness": _cost_effectiveness,
    "overdiagnosis": _overdiagnosis,
    "disclosure": _disclosure,
}
