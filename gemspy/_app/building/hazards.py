"""The picture of a model's hazards."""

import math
from typing import NamedTuple

import numpy
import pandas as pd

from gemspy._api.model import Model
from gemspy._app.building.people import AGE
from gemspy._app.building.run import Run
from gemspy._app.fields import in_unit
from gemspy._app.sheet import Sheet
from gemspy._app.terms import Term, np
from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, listed
from gemspy._basics.fronts import unwrap
from gemspy._model.timers import Timer, Transition, law_of
from gemspy._plots import style

_POINTS = 100
_ENTRIES_IN_A_LEGEND_COLUMN = 14
_MOST_ENTRIES_INSIDE = 4
#: Curves hide each other where they are closer than this share of the axis's height.
_LINE_THICKNESS = 0.012
#: In points: a line, and what shows of a wider one on both sides of it.
_LINE_WIDTH = 2
_WIDTH_OF_MARGINS = 5
_DASH_PATTERNS = ("-", ":", "-.", "--")


class _Hazard(NamedTuple):
    """The hazard of one transition, over the grid of times."""

    timer: Timer
    term: Term
    values: Array


def draw_hazards(sheet: Sheet, run: Run, horizon: float) -> bool:
    """Draw the hazards that are a single curve for a person, and tell whether there is any."""
    model = sheet.peek(run.unscreened, Model)
    # The grid starts after 0, where a hazard may be infinite.
    grid = sheet.let("grid", np.linspace(horizon / _POINTS, horizon, _POINTS))
    timers = [timer for timer in unwrap(model).timers if isinstance(timer.given, Transition)]
    hazards = []
    without_curve = []
    for position, timer in enumerate(timers):
        hazard = _hazard(sheet, run, position, timer, grid)
        if hazard is None:
            without_curve.append(timer.name.replace("->", "→"))
        else:
            hazards.append(hazard)
    if not hazards:
        return False

    named = sheet.let("hazards", {hazard.timer.name: hazard.term for hazard in hazards})
    scale = _vertical_scale(hazards)
    coinciding = _coinciding(hazards, logarithmic="yscale" in scale)
    labels = [hazard.timer.name.replace("->", "→") for hazard in hazards]
    legend_columns = math.ceil(len(hazards) / _ENTRIES_IN_A_LEGEND_COLUMN)

    def draw(ax: Term) -> list[Term]:
        calls = [
            ax.plot(grid, named[hazard.timer.name], **_line_style(number, hazards, coinciding))
            for number, hazard in enumerate(hazards)
        ]
        # Given with their lines, labels that begin with an underscore are shown too.
        texts = [style.escape_mathtext(label) for label in labels]
        calls.append(ax.legend(ax.lines, texts, **_legend_style(len(texts), legend_columns)))
        time_label = in_unit(_time_label(hazards), model.unit)
        calls.append(ax.set(xlabel=time_label, ylabel="Hazard", xlim=(0, horizon), **scale))
        calls.append(ax.spines[["top", "right"]].set_visible(False))
        return calls

    remarks = [
        f"These lie on each other: {listed([labels[number] for number in group])}."
        for group in coinciding
        if len(group) > 1
    ]
    if without_curve:
        remarks.append(f"There is no single curve for {listed(without_curve, 3)}.")
    baseline = sheet.peek(run.cohort.baseline, pd.DataFrame)
    people_differ = not baseline.empty and len(baseline.drop_duplicates()) > 1
    title = "Hazards of the first person" if people_differ else "Hazards"
    wide = legend_columns > 1
    size = (11, 3.5) if wide else (5.4, 3.5)
    sheet.picture(title, draw, size=size, wide=wide, remark=" ".join(remarks))
    return True


def _hazard(sheet: Sheet, run: Run, position: int, timer: Timer, grid: Term) -> _Hazard | None:
    """The first person's hazard of a transition; None if it depends on what happens to them."""
    model = sheet.peek(run.unscreened, Model)
    changes_on_the_way = timer.inputs & {"history", "status", "rng", *model.variables}
    if changes_on_the_way or timer.given.hazard_ratio is not None or timer.conditions:
        return None
    first_row = run.cohort.baseline.head(1)
    person = sheet.peek(first_row, pd.DataFrame)
    options = {} if person.empty else {"baseline": first_row}
    for name in model.parameters:
        if name in timer.inputs:
            options[name] = run.unscreened.parameters[name]
    ages = person.rename(columns=lambda name: str(name).lower()).get(AGE)
    readings = np.add(grid, ages.iloc[0]) if timer.clock == "age" and ages is not None else grid
    is_rescaled = timer.law != law_of(timer.given)
    if is_rescaled:  # A life table in years, within a model in other units.
        return None
    term = run.unscreened.transitions[position].timing.hazard(readings, **options)
    try:
        return _Hazard(timer, term, sheet.peek(term, numpy.ndarray))
    except GemspyError:  # A fixed time or a sampler has no hazard.
        return None


def _vertical_scale(hazards: list[_Hazard]) -> dict[str, object]:
    """The arguments of the vertical axis: logarithmic if many small hazards would lie on 0."""
    peaks = [float(hazard.values.max()) for hazard in hazards]
    if len(peaks) > _MOST_ENTRIES_INSIDE and max(peaks) > 30 * min(peaks) > 0:
        return {"yscale": "log", "ylim": (float(f"{min(peaks) / 10:.1g}"), None)}
    # A constant hazard would otherwise lie on the upper edge.
    top = float(f"{1.1 * max(peaks):.3g}") if 0 < max(peaks) < 1e300 else None
    return {"ylim": (0, top)}


def _coinciding(hazards: list[_Hazard], *, logarithmic: bool) -> list[list[int]]:
    """The positions of the hazards, in groups that lie on each other for over half their length."""
    heights = numpy.array([hazard.values for hazard in hazards])
    heights = numpy.nan_to_num(heights, posinf=0)
    if logarithmic:
        lowest_shown = heights.max(axis=1).min() / 10
        heights = numpy.log(numpy.maximum(heights, lowest_shown) / lowest_shown)
    thickness = _LINE_THICKNESS * heights.max()
    groups: list[list[int]] = []
    for number, curve in enumerate(heights):
        for group in groups:
            if numpy.median(numpy.abs(curve - heights[group[0]])) <= thickness:
                group.append(number)
                break
        else:
            groups.append([number])
    return groups


def _line_style(
    number: int, hazards: list[_Hazard], coinciding: list[list[int]]
) -> dict[str, object]:
    """A line has the colour of the state that it leads to.

    Of lines that coincide, the earlier are drawn wide and pale, and the last narrow upon them.
    """
    target = hazards[number].timer.target
    group = next(group for group in coinciding if number in group)
    lines_on_top = len(group) - 1 - group.index(number)
    if lines_on_top:
        width = _LINE_WIDTH + _WIDTH_OF_MARGINS * lines_on_top
        return {"color": style.colour(target), "linewidth": width, "alpha": 0.35}
    earlier_with_colour = sum(other.timer.target == target for other in hazards[:number])
    dashes = _DASH_PATTERNS[earlier_with_colour % len(_DASH_PATTERNS)]
    return {"color": style.colour(target), "linestyle": dashes, "linewidth": _LINE_WIDTH}


def _legend_style(entries: int, columns: int) -> dict[str, object]:
    options: dict[str, object] = {"frameon": False}
    if entries > _MOST_ENTRIES_INSIDE:
        options |= {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "small"}
    if columns > 1:
        options["ncols"] = columns
    return options


def _time_label(hazards: list[_Hazard]) -> str:
    clocks = {hazard.timer.clock for hazard in hazards}
    if clocks == {"reset"}:
        return "Time in the state"
    return "Time in the state, or since the start" if "reset" in clocks else "Time since the start"
