"""What the part Build shows."""

import math
from collections.abc import Iterator

import numpy
import pandas

from gemspy._api.model import Model
from gemspy._app.building.form import Build, drawn_parameters, needs_age
from gemspy._app.building.scenario import Draft, Scenario, allows
from gemspy._app.cohorts import simulate
from gemspy._app.fields import in_unit
from gemspy._app.limits import MOST_PEOPLE
from gemspy._app.sheet import ESTIMATES, Sheet, timed
from gemspy._app.terms import Term, gp, node_of, np
from gemspy._basics.checks import GemspyError, listed
from gemspy._basics.fronts import unwrap
from gemspy._model.timers import Transition
from gemspy._plots import style

_DRAWS = 50
_PILOT = 20
_IN_A_LEGEND = 14
_IN_A_YEAR = {"years": 1, "months": 12, "weeks": 365.25 / 7, "days": 365.25}
_LOWER = "Lower the rates, the number of people or the time that they are followed."


def view(state: Build, sheet: Sheet) -> None:
    """The diagram, the hazards, the curves, some lives, and the tables."""
    scenario = state.scenario
    if isinstance(scenario, Draft) and not scenario.moves:
        sheet.note("Name the states, and add a transition to see the first curves.", "lead")
        return
    with sheet.step("Build the model", "model"):
        model = _model(sheet, "model", state, scenario)
        states = sheet.peek(model.states, list)
        unit = sheet.peek(model, Model).unit
        large = len(states) > 6
        sheet.picture(
            "The model",
            lambda ax: model.plot(labels=False, ax=ax),
            size=(11, 3 if len(states) <= 12 else 5) if large else (5.4, 3.5),
            wide=large,
            key=repr([states, [(t.source, t.target) for t in sheet.peek(model.transitions, tuple)]])
            if isinstance(scenario, Draft)
            else f"diagram {node_of(scenario.origin.term).key}",
        )
    with sheet.step("Simulate a cohort", "cohort"):
        n, options = _people(sheet, state, model)
        cohort = simulate(sheet, "cohort", model, n, options)
        times = sheet.let("times", np.linspace(0, state.to, 151))
        shown = [name for name in states if name not in state.hidden] or states
        groups = _groups(state, shown)
        joined = {"states": groups} if list(groups) != shown else {}
        occupancy = sheet.let("occupancy", cohort.transition_probabilities(times, **joined))
        incidence = sheet.let("incidence", cohort.cumulative_incidence(times))
    with sheet.step("Draw the hazards", "model"):
        has_hazards = _hazards(sheet, model, cohort, state.to)
    pinned = before = None
    if state.pinned:
        with sheet.step("Simulate the same people in the pinned scenario", "compare"):
            pinned = _model(sheet, "pinned", state, state.pinned)
            before = simulate(sheet, "pinned_cohort", pinned, n, options)
    alike = pinned is not None and sheet.peek(pinned.states, list) == states
    with sheet.step("Draw the curves"):
        entered = [name for name in shown if name != states[0]] or shown
        then = None
        if before:
            own = joined if alike else {}
            then = sheet.let("pinned_occupancy", before.transition_probabilities(times, **own))
        _curves(sheet, "Who is where", occupancy, then, alike, list(groups))
        if before:
            then = sheet.let("pinned_incidence", before.cumulative_incidence(times))
        _curves(sheet, "Who has ever entered", incidence, then, alike, entered)
        sheet.picture("Twelve lives", lambda ax: cohort.plot(min(12, n), ax=ax))
    with sheet.step("Make the tables"):
        stay = cohort.length_of_stay()[ESTIMATES]
        sheet.table(f"Mean time in each state, up to {timed(state.to, unit)}", "stay", stay)
        shares = cohort.transition_probabilities(state.moment).to_frame().set_index("state")
        moment = timed(state.moment, unit)
        sheet.table(f"Share in each state at {moment}", "shares", shares[ESTIMATES])
        if sheet.peek(model.rewards, dict):
            _outcomes(sheet, cohort, unit)
    if pinned and alike:
        with sheet.step("Compare the two, person by person", "compare"):
            both = sheet.let("both", gp.compare({"pinned": pinned, "now": model}, n, **options))
            change = both.differences(state.moment)["now"].to_frame().set_index("state")[ESTIMATES]
            sheet.table(f"Now minus pinned: share at {moment}", "change", change)
    elif pinned:
        sheet.note("The pinned scenario has other states, so no difference is worked out.")
    if not has_hazards:
        sheet.note("No hazards are drawn, since no transition of this model has a single curve.")
    sheet.download("Download the cohort", "cohort.csv", lambda path: cohort.export(path))


def _groups(state: Build, shown: list[str]) -> dict[str, list[str]]:
    """The states of each curve."""
    groups: dict[str, list[str]] = {}
    for name in shown:
        word = name.partition(" ")[0]
        groups.setdefault(word if state.joined and word in state.usual.stages else name, []).append(
            name
        )
    return groups


def _outcomes(sheet: Sheet, cohort: Term, unit: str | None) -> None:
    """A rate of discount is for one unit of the model's time."""
    if unit in _IN_A_YEAR:
        rate = 0.03 if unit == "years" else 1.03 ** (1 / _IN_A_YEAR[unit]) - 1
        title, outcomes = "discounted at 3% a year", cohort.outcomes(discount=rate)
    else:
        title, outcomes = "not discounted", cohort.outcomes()
    sheet.table(f"Outcomes per person, {title}", "outcomes", outcomes.summary)


def _model(sheet: Sheet, name: str, state: Build, scenario: Scenario) -> Term:
    model = sheet.let(name, scenario.term())
    made = sheet.peek(model, Model)
    if made.uncertainty:
        return model if state.uncertain else sheet.let(name, model.with_uncertainty(None))
    drawn = drawn_parameters(state, scenario) if state.uncertain else []
    # A parameter that may not pass 1 is a share.
    shares = [k for k in drawn if made.parameters[k] < 1 and not allows(made, k, 0, 1.5)]
    normals = [
        gp.MultivariateNormal(
            names, np.diag([round(state.spread**2, 12)] * len(names)), scale=scale
        )
        for scale, names in (("log", [k for k in drawn if k not in shares]), ("logit", shares))
        if names
    ]
    return sheet.let(name, model.with_uncertainty(normals)) if normals else model


def _people(sheet: Sheet, state: Build, model: Term) -> tuple[int, dict[str, object]]:
    """The arguments of `simulate`."""
    n, options = state.n, dict[str, object](to=state.to, seed=state.seed)
    if state.baseline and state.start == "given":
        options["baseline"] = people = sheet.let("people", gp.read_table(state.baseline.term))
        if (n := len(sheet.peek(people, pandas.DataFrame))) > MOST_PEOPLE:
            raise GemspyError(f"The table has {n:,} people, and the app takes {MOST_PEOPLE:,}.")
    elif state.age is not None:
        options["baseline"] = {"age": state.age}
    elif needs_age(state):
        sheet.blamed = "age"
        raise GemspyError("A transition is on the clock of age, so enter the age at the start.")
    if sheet.peek(model.uncertainty, tuple):
        options["draws"] = min(_DRAWS, max(n // 5, 2))
    return n, options


def _curves(
    sheet: Sheet, title: str, now: Term, pinned: Term | None, alike: bool, states: list[str]
) -> None:
    if pinned and alike and len(states) <= 6:
        both = sheet.let("curves", gp.CurvesByGroup("scenario", {"now": now, "pinned": pinned}))
        sheet.picture(title, lambda ax: both.plot(ci=True, states=states, kind="lines", ax=ax))
        return
    sheet.picture(title, lambda ax: now.plot(ci=True, states=states, ax=ax))
    if pinned:
        same = {"states": states} if alike else {}
        sheet.picture(f"{title}: pinned", lambda ax: pinned.plot(ci=True, **same, ax=ax))


def _hazards(sheet: Sheet, model: Term, cohort: Term, to: float) -> bool:
    """Draw those that are one curve for a person, and tell whether there is any."""
    made, curves, without = sheet.peek(model, Model), dict[str, Term](), []
    drawn, peaks = dict[str, Transition](), list[float]()
    # Not at 0 itself, where a hazard may be infinite.
    grid = sheet.let("grid", np.linspace(to / 100, to, 100))
    person = sheet.peek(cohort.baseline.head(1), pandas.DataFrame)
    own = {"baseline": cohort.baseline.head(1)} if person.shape[1] else {}
    ages = person.rename(columns=lambda name: str(name).lower()).get("age")
    timers = unwrap(made).timers
    for number, transition in enumerate(made.transitions):
        timer = next(one for one in timers if one.code == number)
        at = np.add(grid, ages.iloc[0]) if transition.clock == "age" and ages is not None else grid
        values = {k: model.parameters[k] for k in made.parameters if k in timer.inputs}
        hazard = model.transitions[number].timing.hazard(at, **own, **values)
        try:
            plain = transition.hazard_ratio is None and transition.when is None
            if plain and timer.inputs.isdisjoint({"history", "status", "rng", *made.variables}):
                peaks.append(sheet.peek(hazard, numpy.ndarray).max())
                curves[timer.name], drawn[timer.name] = hazard, transition
                continue
        except GemspyError:  # A fixed time or a sampler has none.
            pass
        without.append(timer.name)
    if not curves:
        return False
    hazards = sheet.let("hazards", curves)
    clocks = {"in the state" if t.clock == "reset" else "since the start" for t in drawn.values()}
    axis = in_unit(f"Time {', or '.join(sorted(clocks))}", made.unit)
    columns = math.ceil(len(curves) / _IN_A_LEGEND)
    # A constant hazard would otherwise lie on the upper edge.
    top = float(f"{1.1 * max(peaks):.3g}") if 0 < max(peaks) < 1e300 else None
    # Among many, the small ones would all lie on the axis.
    spread = len(peaks) > 4 and max(peaks) > 30 * min(peaks) > 0
    scale = (
        {"yscale": "log", "ylim": (float(f"{min(peaks) / 10:.1g}"), None)}
        if spread
        else {"ylim": (0, top)}
    )

    def draw(ax: Term) -> Iterator[Term]:
        targets = [
            made.states.index(one.target) if one.target in made.states else 0
            for one in drawn.values()
        ]
        for number, (name, target) in enumerate(zip(curves, targets, strict=True)):
            # Each has the colour of the state that it leads to.
            dashes = ("-", ":", "-.", "--")[targets[:number].count(target) % 4]
            look = {"color": style.colour(target), "linestyle": dashes, "linewidth": 2}
            yield ax.plot(grid, hazards[name], **look)
        # Given with their lines, labels that begin with an underscore are shown too.
        labels = [style.escape_mathtext(name).replace("->", "→") for name in curves]
        beside = dict[str, object](loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
        beside |= {"ncols": columns} if columns > 1 else {}
        yield ax.legend(ax.lines, labels, frameon=False, **(beside if len(labels) > 4 else {}))
        yield ax.set(xlabel=axis, ylabel="Hazard", xlim=(0, to), **scale)
        yield ax.spines[["top", "right"]].set_visible(False)

    varied = len(sheet.peek(cohort.baseline.drop_duplicates(), pandas.DataFrame)) > 1 if own else 0
    title = "Hazards" + " of the first person" * bool(varied)
    remark = f"There is no single curve for {listed(without, 3)}." if without else ""
    size = 11 if columns > 1 else 5.4, 3.5
    sheet.picture(title, lambda ax: list(draw(ax)), size=size, wide=columns > 1, remark=remark)
    return True
