"""Generated Markov models and programmes, against matrices and against a plain simulator.

Neither shares code with the screening. The simulator shares only the keyed random numbers.
"""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pytest
from helpers import Z
from scipy.linalg import expm

import gemspy as gp
from gemspy._basics.times import time_bits
from gemspy._random.keys import person_keys, uniform_of_one

FIRST_AGE = 40
OTHER_RATE = 0.04
DEATHS = ["cancer death", "other death"]


@dataclass
class Case:
    states: list
    rates: dict
    first: dict
    detect: dict
    ages: list
    sensitivity: dict
    attendance: float
    uptake: float
    in_cycles: bool

    @property
    def living(self):
        return [state for state in self.states if state not in DEATHS]

    def yearly(self):
        at = self.states.index
        intensities = np.zeros((len(self.states),) * 2)
        for (source, target), rate in self.rates.items():
            intensities[at(source), at(target)] = rate
        intensities[[at(state) for state in self.living], at("other death")] = OTHER_RATE
        if self.in_cycles:
            intensities /= 2
            return intensities + np.diag(1 - intensities.sum(axis=1))
        return expm(intensities - np.diag(intensities.sum(axis=1)))

    def model(self):
        options = {"baseline": {"age": FIRST_AGE}, "initial_state": gp.Shares(self.first)}
        if self.in_cycles:
            return gp.discrete_model(self.states, self.yearly(), **options)
        moves = [gp.Transition(*pair, gp.Exponential(rate)) for pair, rate in self.rates.items()]
        others = gp.Transition(self.living, "other death", gp.Exponential(OTHER_RATE), name="other")
        return gp.Model(self.states, [*moves, others], **options)

    def programme(self, survival):
        return gp.Screening(
            gp.ScreeningTest(self.sensitivity, 0.9),
            gp.ScreeningTest(1),
            at=self.ages,
            attendance=self.attendance,
            confirm_attendance=self.uptake,
            detect=self.detect,
            diagnosed=["dx early", "dx late"],
            survival=survival,
        )


def generated(seed, in_cycles=False):
    """A disease in two stages, perhaps with a precursor, regression, indolence and treatment."""
    rng = np.random.default_rng(seed)
    moves = [("early", "late"), ("early", "dx early"), ("late", "dx late")]
    moves += [("dx late", "cancer death")]
    detect = {"early": "dx early", "late": "dx late"}
    onsets = [("healthy", "early")]
    if rng.random() < 0.7:
        cleared = rng.choice(["healthy", "cleared"]).item()
        onsets = [("healthy", "polyp"), *([("cleared", "polyp")] if cleared != "healthy" else [])]
        moves += [("polyp", "early"), *([("polyp", "healthy")] if rng.random() < 0.5 else [])]
        detect["polyp"] = cleared
    if rng.random() < 0.5:
        onsets.append(("healthy", "indolent"))
        detect["indolent"] = "dx early"
    is_treated = rng.random() < 0.6
    moves += [("dx early", "remission")] if is_treated else []
    moves += [("remission", "cancer death")] if is_treated else []
    moves += [("dx early", "cancer death")]
    rates = {move: rng.uniform(0.05, 0.4) for move in moves}
    rates |= {move: rng.uniform(0.02, 0.06) for move in onsets}
    states = sorted({state for move in rates for state in move} | {"other death"})
    return Case(
        states=rng.permutation(states).tolist(),
        rates=rates,
        first={"healthy": 0.9, "early": 0.1} if rng.random() < 0.5 else {"healthy": 1},
        detect=detect,
        ages=np.sort(rng.choice(np.arange(41, 62), rng.integers(2, 6), replace=False)).tolist(),
        sensitivity={state: rng.uniform(0.3, 1) for state in detect},
        attendance=rng.choice([1, 0.7]).item(),
        uptake=rng.choice([1, 0.8]).item(),
        in_cycles=in_cycles,
    )


def by_matrices(case):
    """Expected counts for one person, if survival restarts at detection."""
    at = case.states.index
    matrix = case.yearly()
    is_diagnosed = np.isin(case.states, ["dx early", "dx late", "remission"])
    is_invited = ~is_diagnosed & ~np.isin(case.states, DEATHS)
    shares = np.array([case.first.get(state, 0.0) for state in case.states])
    counts = Counter()
    for age in range(FIRST_AGE, 1500):
        if age in case.ages:
            counts["screen_tests"] += case.attendance * shares[is_invited].sum()
            found = {
                state: shares[at(state)] * case.attendance * case.sensitivity[state] * case.uptake
                for state in case.detect
            }
            for state, share in found.items():
                shares[at(state)] -= share
                shares[at(case.detect[state])] += share
                counts["removals" if state == "polyp" else "screen_detected"] += share
        shares = shares @ matrix
    counts["cancer_deaths"] = shares[at("cancer death")]
    return counts


def check_against_matrices(seed):
    case = generated(seed, in_cycles=seed % 3 == 0)
    cohort = case.model().simulate(6000, to=900, seed=seed)
    summary = case.programme("restart").apply(cohort).summary()
    for name, exact in by_matrices(case).items():
        row = summary.loc[f"{name}_per_1000"]
        assert row["estimate"] == pytest.approx(1000 * exact, abs=Z * row["se"] + 0.5), name

    # Neither other choice changes who is found, and "unchanged" changes no death by it.
    for survival in ("stage_shift", "unchanged"):
        screened = case.programme(survival).apply(cohort)
        found = screened.summary().loc["screen_detected_per_1000", "estimate"]
        assert found == pytest.approx(summary.loc["screen_detected_per_1000", "estimate"])
        assert screened.by_round()["detected"].sum() == pytest.approx(6 * found)
    if "polyp" not in case.detect:
        np.testing.assert_allclose(
            *(one.time_to_state[DEATHS] for one in (screened.cohort, cohort))
        )


class PlainLife:
    """One person under a stage shift, by the words of the manual."""

    def __init__(self, case, seed, number):
        self.case = case
        self.key = int(person_keys(seed, np.array([number]))[0])
        self.starts = Counter()
        self.other_death = self.wait("other", OTHER_RATE)

    def uniform(self, label, occurrence):
        return uniform_of_one(self.key, label, occurrence)

    def wait(self, name, rate):
        self.starts[name] += 1
        return -math.log(self.uniform(name, self.starts[name] - 1)) / rate

    def next_move(self, state, now, draws_of=None):
        moves = [(math.inf, None)]
        for (source, target), rate in self.case.rates.items():
            if source == state:
                owner = draws_of if (draws_of, target) in self.case.rates else state
                moves.append((now + self.wait(f"{owner} -> {target}", rate), target))
        return min(moves, key=lambda move: move[0])

    def is_found(self, state, time):
        case, key = self.case, time_bits(float(time))
        return (
            self.uniform("attendance", key) < case.attendance
            and self.uniform("screening test\0result", key) < case.sensitivity.get(state, 0)
            and self.uniform("confirm attendance", key) < case.uptake
        )

    def moves(self, state):
        """The moves that show, as (time, state), up to death."""
        shown = []
        screens = [age - FIRST_AGE for age in self.case.ages]
        detection = None
        time, target = self.next_move(state, 0)
        while target is not None or (screens and not detection):
            if screens and not detection and screens[0] < time:
                now = screens.pop(0)
                if self.is_found(state, now):
                    shown.append((now, self.case.detect[state]))
                    if state == "polyp":
                        state = self.case.detect[state]
                        time, target = self.next_move(state, now)
                    else:
                        detection = shown[-1]
            elif target.startswith("dx"):
                break
            else:
                shown += [] if detection else [(time, target)]
                state = target
                time, target = self.next_move(state, time)
        if detection or target is not None:
            shown += self.after_diagnosis(time, target, detection)
        shown = [move for move in shown if move[0] < self.other_death]
        is_dead = shown and shown[-1][1] == "cancer death"
        return shown if is_dead else [*shown, (self.other_death, "other death")]

    def after_diagnosis(self, symptoms, natural, detection):
        """The course counts from the diagnosis, and death from the symptoms."""
        began, state = detection or (symptoms, natural)
        shown = [] if detection else [(began, state)]
        draws_of = natural if symptoms < self.other_death else None
        elapsed, state = self.next_move(state, 0, draws_of)
        while state != "cancer death":
            shown.append((began + elapsed, state))
            elapsed, state = self.next_move(state, elapsed)
        return [*shown, (symptoms + elapsed, state)]


def check_person_by_person(seed):
    case = generated(seed)
    cohort = case.model().simulate(150, seed=seed)
    stays = case.programme("stage_shift").apply(cohort).cohort.stays
    for number, own in stays.groupby("person"):
        times, states = zip(*PlainLife(case, seed, number).moves(own["state"].iloc[0]), strict=True)
        assert own["next"].tolist() == list(states), number
        np.testing.assert_allclose(own["exit"], times, rtol=1e-9)


def seeds(n_quick, n_long):
    long = [pytest.param(seed, marks=pytest.mark.long) for seed in range(n_quick, n_long)]
    return [*range(n_quick), *long]


@pytest.mark.parametrize("seed", seeds(6, 60))
def test_a_generated_programme_gives_what_matrices_give(seed):
    check_against_matrices(seed)


@pytest.mark.parametrize("seed", seeds(8, 100))
def test_each_screened_life_is_that_of_a_plain_simulator(seed):
    check_person_by_person(seed)


@pytest.mark.parametrize("seed", range(4))
def test_neither_the_order_of_states_nor_passing_back_the_roles_changes_a_result(seed):
    case = generated(seed)
    case.first = {"healthy": 1}
    screened = case.programme("stage_shift").apply(case.model().simulate(2000, seed=1))
    case.states = case.states[::-1]
    options = {**vars(case.programme("stage_shift")), "diagnosed": None, "roles": screened.roles}
    again = gp.Screening(**options).apply(case.model().simulate(2000, seed=1))
    assert again.roles == screened.roles
    first, second = (one.summary()["estimate"].sort_index() for one in (screened, again))
    np.testing.assert_allclose(first, second)
