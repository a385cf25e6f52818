"""One law of death gives other chances on the reset clock than on the forward clock.

With the law's survival function S, somebody who is ill at year 5 is alive at year 10 with the
chance S(d + 5) / S(d) on the reset clock, after d years of illness, and S(10) / S(5) on the forward
clock.
"""

from dataclasses import dataclass

from gemspy._app.fields import Span
from gemspy._app.learn.lesson import (
    Lesson,
    Results,
    Slider,
    Values,
    compared,
    counted,
    number,
    percent,
)
from gemspy._app.learn.pictures import BLUE, GREY, ORANGE, chart, line
from gemspy._app.sheet import Sheet
from gemspy._app.terms import Term, gp, np, pd

_START = 5
_END = 10
_ALREADY_ILL = "reset, already ill"
_JUST_ILL = "reset, just fallen ill"
_FORWARD = "forward, either patient"


@dataclass(frozen=True)
class _Patient:
    """Somebody who is ill at the start, and the look of their curves."""

    name: str
    label: str
    clock: str
    years_ill: float
    colour: str
    dashes: str

    @property
    def clock_at_start(self) -> float:
        """The time at which the law of death is read at the start."""
        return self.years_ill if self.clock == "reset" else _START


def experiment(sheet: Sheet, values: Values) -> Term:
    """Solve and simulate the survival of two patients, on both clocks."""
    years = values["years"]
    patients = [
        _Patient("already_ill", _ALREADY_ILL, "reset", years_ill=years, colour=BLUE, dashes="-"),
        _Patient("just_ill", _JUST_ILL, "reset", years_ill=0, colour=ORANGE, dashes="--"),
        _Patient("forward", _FORWARD, "forward", years_ill=years, colour=GREY, dashes=":"),
    ]
    with sheet.step("One law of death, read on two clocks"):
        law = sheet.let("law", gp.Weibull(shape=values["shape"], scale=4))
        # A falling Weibull hazard is infinite at 0, so its curve begins a little later.
        since_start = sheet.let("since_start", np.linspace(0.05, _END - _START, 100))

        def hazard(ax: Term, patient: _Patient) -> Term:
            rates = law.hazard(np.add(since_start, patient.clock_at_start))
            study_time = np.add(since_start, _START)
            return line(ax, study_time, rates, patient.label, patient.colour, patient.dashes)

        chart(
            sheet,
            "The hazard of death",
            lambda ax: [hazard(ax, patient) for patient in patients],
            legend="upper center",
            xlabel="Years since the start of the study",
            ylabel="Hazard, per year",
            xlim=(_START, _END),
            ylim=(0, 1.7),
        )
    with sheet.step("Solve and simulate for patients who are ill at year 5"):
        times = sheet.let("times", np.linspace(_START, _END, 51))
        survival = {
            patient: _survival(sheet, patient, law, times, values["n"]) for patient in patients
        }

        def draw_survival(ax: Term) -> list[Term]:
            calls = []
            for patient, alive in survival.items():
                solved = alive["solved"]
                dots = alive["simulated"].loc[list(range(_START + 1, _END + 1))]
                calls.append(line(ax, times, solved, patient.label, patient.colour, patient.dashes))
                calls.append(ax.plot(dots, "o", color=patient.colour, clip_on=False))
            return calls

        chart(
            sheet,
            "Survival: solved, and simulated (dots)",
            draw_survival,
            legend="upper right",
            xlabel="Years since the start of the study",
            ylabel="Alive (%)",
            xlim=(_START, _END),
            ylim=(0, 135),
            yticks=[0, 25, 50, 75, 100],
        )
    at_the_end = {patient.label: alive.iloc[-1] for patient, alive in survival.items()}
    return pd.DataFrame(at_the_end).T.rename_axis("clock and patient").round(1)


def _survival(sheet: Sheet, patient: _Patient, law: Term, times: Term, n: float) -> Term:
    """The percentage of such patients who are alive, both solved and simulated."""
    model = sheet.let("model", gp.models.illness_death(death_ill=law, clock=patient.clock))
    start = {"start": _START, "initial_state": "ill", "elapsed": patient.years_ill}
    solution = sheet.let("solution", model.solve(times, **start))
    cohort = sheet.let("cohort", model.simulate(n, to=_END, seed=1, **start))
    alive = {
        "solved": solution.probabilities["ill"],
        "simulated": cohort.transition_probabilities(times).probabilities["ill"],
    }
    return sheet.let(patient.name, pd.DataFrame(alive).mul(100))


def explain(results: Results, values: Values) -> str:
    """Say which patient fares better at this shape, and what the forward clock makes of them."""
    solved = results["solved"]
    trend = compared(
        values["shape"],
        1,
        lower="falls with time",
        same="is constant, so the clock does not matter",
        higher="rises with time",
    )
    if values["years"] == 0:
        reset = (
            "Both patients have only just fallen ill, so on the reset clock they have the same "
            f"chance of being alive, {percent(solved[_ALREADY_ILL])}."
        )
    else:
        outlook = compared(
            solved[_ALREADY_ILL],
            solved[_JUST_ILL],
            lower="has reached a more dangerous time, and has a worse chance",
            same="has the same chance",
            higher="has come through the most dangerous time, and has a better chance",
        )
        reset = (
            f"On the reset clock, the patient who has been ill for "
            f"{counted(values['years'], 'year')} {outlook}: {percent(solved[_ALREADY_ILL])}, "
            f"beside {percent(solved[_JUST_ILL])} for the one who has just fallen ill."
        )
    return (
        f"At a shape of {number(values['shape'])}, the hazard {trend}. {reset} On the forward "
        f"clock both have {percent(solved[_FORWARD])}: the past makes no difference, which is the "
        f"Markov property. Simulating {number(values['n'])} patients gives "
        f"{percent(results['simulated'][_FORWARD])} for that, and any gap is chance."
    )


LESSON = Lesson(
    name="clocks",
    title="Clocks",
    setting="The reset clock reads the hazard of death at the time since falling ill, and the "
    "forward clock at the time since the study began.",
    question="At year 5, one patient has just fallen ill, and another did so four years ago. The "
    "hazard falls with time (shape 0.6), on the reset clock. Who is likelier to live to year 10?",
    options=("The one who has just fallen ill", "The one who has been ill for years", "Neither"),
    answer=1,
    reason="A falling hazard is highest at the start of the illness.",
    task="Move the years to 4, then the shape to 2.",
    sliders={
        "years": Slider(label="Years already ill", start=0, span=Span(0, 5, 0.25)),
        "shape": Slider(label="Shape of the hazard", start=0.6, span=Span(0.5, 2, 0.05)),
        "n": Slider(label="People simulated", start=200, span=Span(50, 50_000), whole=True),
    },
    experiment=experiment,
    table_title=f"Alive at year {_END} (%)",
    explain=explain,
)
