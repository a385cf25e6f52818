"""A screening trial's excess of diagnoses is its overdiagnosis only after long follow-up.

Where screening stops, the cumulative excess measures overdiagnosis once the longest preclinical
time has passed since the last screen (Gulati, Feuer and Etzioni 2016, PMC4945702). The values here
are an illustration.

A simulation also knows what would have become of the screened arm without screening. That splits
the excess exactly into the overdiagnosed, those whose symptoms were still to come, and the chance
difference between the arms.
"""

from gemspy._app.fields import Span
from gemspy._app.learn.lesson import Lesson, Results, Slider, Values, counted, number
from gemspy._app.learn.pictures import BLUE, GREEN, GREY, RED, band, chart, line
from gemspy._app.sheet import Sheet
from gemspy._app.terms import Term, gp, np, pd, stats

_ARM_SIZE = 50_000
#: Enough to fill both arms with people who are alive and undiagnosed when the trial begins.
_SIMULATED = 110_000
_AGES_AT_SCREENS = [50, 51, 52, 53]
#: The model's people are 40 at its time 0.
_TRIAL_START = 10
_LONGEST_SOJOURN = 6
_LONGEST_FOLLOW_UP = 20

_SCREENED = "diagnosed, screened arm"
_CONTROL = "diagnosed, control arm"
_EXCESS = "excess"
_MARGIN = "its 95% margin, ±"
_OVERDIAGNOSED = "from overdiagnosis"
_EARLY = "from lead time"
_CHANCE = "from chance"


def experiment(sheet: Sheet, values: Values) -> Term:
    """Randomise people to four yearly screens or to none, and count the diagnoses."""
    screened_arm, control_arm = _randomise(sheet, indolent_share=values["indolent"] / 100)
    with sheet.step("Count the diagnoses up to each time"):
        years = sheet.let("years", np.linspace(0, values["years"], 8 * int(values["years"]) + 1))

        def count(name: str, times: Term) -> Term:
            return sheet.let(name, np.searchsorted(np.sort(times), years, side="right"))

        diagnosis = screened_arm["diagnosis_if_screened"]
        in_screened = count("in_screened", diagnosis)
        in_control = count("in_control", control_arm["symptoms"])
        excess = sheet.let("excess", np.subtract(in_screened, in_control))
        sheet.comment("A count is binomial, with the variance count × (1 − count / people).")
        counts = sheet.let("counts", np.array([in_screened, in_control]))
        variances = np.multiply(counts, np.subtract(1, np.divide(counts, _ARM_SIZE)))
        margin = sheet.let("margin", np.multiply(1.96, np.sqrt(variances.sum(axis=0))))
        sheet.comment("No real trial can see these: they need each person's life without screens.")
        overdiagnosed = count("overdiagnosed", diagnosis.where(screened_arm["symptoms"].isna()))
        with_symptoms = count("with_symptoms", screened_arm["symptoms"])
        added = sheet.let("added_by_screening", np.subtract(in_screened, with_symptoms))
        axes = {"xlabel": "Years since the first screen", "xlim": (0, _LONGEST_FOLLOW_UP)}
        chart(
            sheet,
            "Diagnoses in the two arms",
            lambda ax: [
                line(ax, years, in_screened, "screened arm", BLUE),
                line(ax, years, in_control, "control arm", GREY, "--"),
            ],
            legend="upper left",
            ylabel="People diagnosed",
            ylim=(0, 5000),
            xticks=[0, 5, 10, 15, 20],
            **axes,
        )
        chart(
            sheet,
            "The excess, and the truth",
            lambda ax: [
                band(ax, years, np.subtract(excess, margin), np.add(excess, margin), "", GREEN),
                line(ax, years, excess, "excess, with 95% band", GREEN),
                line(ax, years, overdiagnosed, "truly overdiagnosed", RED, "--"),
            ],
            legend="upper right",
            ylabel="People",
            ylim=(-250, 2500),
            xticks=[0, 5, 10, 15, 20],
            **axes,
        )
    figures = {
        _SCREENED: in_screened[-1],
        _CONTROL: in_control[-1],
        _EXCESS: excess[-1],
        _MARGIN: np.round(margin[-1]),
        _OVERDIAGNOSED: overdiagnosed[-1],
        _EARLY: np.subtract(added, overdiagnosed)[-1],
        _CHANCE: np.subtract(with_symptoms, in_control)[-1],
    }
    return pd.Series(figures).to_frame("people")


def _randomise(sheet: Sheet, indolent_share: float) -> tuple[Term, Term]:
    """The screened and the control arm, with each person's times with and without screening."""
    with sheet.step("The same people, with and without four yearly screens"):
        model = gp.models.preclinical(
            onset=0.005,
            sojourn=stats.uniform(0, _LONGEST_SOJOURN),
            indolent=indolent_share,
        )
        cohort = sheet.let("cohort", model.simulate(_SIMULATED, seed=1))
        programme = gp.Screening(gp.ScreeningTest(sensitivity=0.8), at=_AGES_AT_SCREENS)
        screened = sheet.let("screened", programme.apply(cohort).cohort)
        sheet.comment("Times count from the start of the trial, and are NaN for never.")
        natural = sheet.let("natural", cohort.time_to_state.sub(_TRIAL_START))
        columns = {
            "symptoms": natural["diagnosed"],
            "death": natural["dead"],
            "diagnosis_if_screened": screened["diagnosed"].sub(_TRIAL_START),
        }
        people = sheet.let("people", pd.DataFrame(columns))
    with sheet.step("Randomise those who are alive and undiagnosed"):
        eligible = people.loc[people[["symptoms", "death"]].min(axis=1).gt(0)]
        enrolled = sheet.let("enrolled", eligible.sample(2 * _ARM_SIZE, random_state=1))
        screened_arm = sheet.let("screened_arm", enrolled.head(_ARM_SIZE))
        control_arm = sheet.let("control_arm", enrolled.tail(_ARM_SIZE))
    return screened_arm, control_arm


def explain(results: Results, values: Values) -> str:
    """Split the excess into its parts, and say whether follow-up has been long enough."""
    people = results["people"]
    if values["indolent"] == 0:
        cause = "No cancer is indolent, but they die of something else before any symptoms"
    else:
        cause = "Their cancer is indolent, or they die of something else before any symptoms"
    if people[_EARLY] > 0:
        timing = (
            f"Another {number(people[_EARLY])} were only found early (lead time), and their "
            "counterparts in the control arm are still to be diagnosed. So follow-up is too short, "
            "and the excess tends to overstate overdiagnosis."
        )
    else:
        timing = (
            "All who were only found early would have had symptoms by now, so they no longer "
            "add to the excess. It now estimates overdiagnosis without bias."
        )
    return (
        f"After {counted(values['years'], 'year')}, the excess of diagnoses in the screened arm is "
        f"{number(people[_EXCESS])} ± {number(people[_MARGIN])}. In truth, "
        f"{number(people[_OVERDIAGNOSED])} people are overdiagnosed. {cause}. {timing} The rest, "
        f"{number(people[_CHANCE])}, is the chance difference between two random arms."
    )


LESSON = Lesson(
    name="overdiagnosis",
    title="Overdiagnosis",
    setting="A trial screens one random arm in years 0 to 3. A cancer gives symptoms within "
    f"{_LONGEST_SOJOURN} years, unless it is indolent. To find one that would never have shown is "
    "overdiagnosis.",
    question="A fifth of the cancers are indolent. At year 4 the screened arm has an excess of "
    "diagnoses. What becomes of it by year 15?",
    options=("It vanishes", "It shrinks, but a part stays", "It stays as it is"),
    answer=1,
    reason="The control arm catches up, except for the overdiagnosed.",
    task="Follow the trial for 15 years. Then take away the indolent cancers.",
    sliders={
        "years": Slider(
            label="Years of follow-up", start=4, span=Span(4, _LONGEST_FOLLOW_UP, 1), whole=True
        ),
        "indolent": Slider(label="Indolent cancers (%)", start=20, span=Span(0, 50, 5), whole=True),
    },
    experiment=experiment,
    table_title=f"With {_ARM_SIZE:,} people in each arm",
    explain=explain,
)
