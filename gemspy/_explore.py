"""Sliders for a model's parameters, in a notebook."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from html import escape
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias, TypedDict

import numpy as np
import pandas as pd

from gemspy._api.model import Model
from gemspy._basics.arrays import Array, Times
from gemspy._basics.checks import GemspyError, as_numbers, as_times, listed, unknown
from gemspy._basics.entry import entry_point
from gemspy._basics.extras import import_extra
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Numbers
from gemspy._basics.states import NONE
from gemspy._estimators.probabilities import StateProbabilities
from gemspy._laws.age_units import age_scale_of
from gemspy._laws.timing import Timing
from gemspy._model.population import GivenBaseline, Population
from gemspy._model.timers import Timer
from gemspy._people.baseline import baseline_frame
from gemspy._plots import style
from gemspy._plots.diagram import plot_diagram

if TYPE_CHECKING:
    from ipywidgets import Widget
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: A parameter's name, and the index of one of its entries, which is () for a scalar.
_Entry: TypeAlias = tuple[str, tuple[int, ...]]
#: The default range, from a quarter to three times the value, then has steps of 1% of the value.
_SLIDER_STEPS = 275
#: The number of people who are simulated to choose the default times.
_PILOT_SIZE = 300


class _CohortOptions(TypedDict):
    """The arguments of `Model.simulate` that give the same people each time."""

    seed: int
    baseline: GivenBaseline | None


@entry_point
def explore(
    model: Model,
    times: Numbers | None = None,
    *,
    ranges: Mapping[str, Numbers] | None = None,
    n: int = 5000,
    seed: int = 0,
    baseline: GivenBaseline | None = None,
) -> Widget:
    """A slider for each parameter, with the diagram, the hazards and the curves that follow.

    The curves are solved where that is possible. Otherwise the same people are simulated again at
    each move of a slider. Parameter uncertainty is left out.

    Parameters
    ----------
    model : Model
        Any model.
    times : array-like, optional
        The times of the curves; by default up to where most moves are over.
    ranges : dict, optional
        From parameters to ``(low, high)``; only these get sliders. By default all do, a vector
        entry by entry.
    n, seed : int
        The number of people and the seed, where the model is simulated.
    baseline : dict or Population, optional
        One person's covariates, or a population. The hazards are those of its first person.

    Returns
    -------
    ipywidgets.Widget
        Show it as a cell's last line. Its ``model`` has the values of the ``sliders``.

    Examples
    --------
    >>> import gemspy as gp
    >>> model = gp.models.illness_death()
    >>> view = gp.explore(model, [0, 5, 10], ranges={"onset_scale": (2, 20)})
    >>> list(view.sliders)
    ['onset_scale']
    >>> float(view.model.parameters["onset_scale"])
    8.0
    """
    widgets = import_extra("ipywidgets", "notebook", "explore")
    if not isinstance(model, Model):
        raise GemspyError(f"explore takes a gp.Model; got {model!r:.50}.")
    model = model.with_uncertainty(None)
    if not isinstance(baseline, Population | None):
        person = baseline_frame(baseline, 1)
        baseline = {name: person[name].iloc[0] for name in person.columns}
    options = _CohortOptions(seed=seed, baseline=baseline)
    grid = _default_times(model, options) if times is None else as_times(times)

    sliders = _make_sliders(widgets, model, ranges)
    image_layout = {"max_width": "100%", "object_fit": "contain"}
    diagram = widgets.Image(format="png", layout=image_layout)
    curves = widgets.Image(format="png", layout=image_layout)
    message = widgets.HTML()
    row_layout = {"flex_flow": "row wrap", "align_items": "center"}
    slider_row = widgets.Box(list(sliders.values()), layout=row_layout)
    image_row = widgets.Box([diagram, curves], layout=row_layout)
    view = widgets.VBox([slider_row, message, image_row])
    view.sliders = {slider.description: slider for slider in sliders.values()}

    def redraw() -> None:
        values = {name: np.array(model.parameters[name]) for name, _ in sliders}
        for (name, index), slider in sliders.items():
            values[name][index] = slider.value
        changed = model.with_parameters(values)
        diagram.value, curves.value = _render(changed, grid, n, options)
        view.model = changed
        message.value = ""

    def on_move(_: object) -> None:
        try:
            redraw()
        except GemspyError as error:
            message.value = f"<b>Not redrawn.</b> {escape(str(error))}"

    redraw()
    for slider in sliders.values():
        slider.observe(on_move, "value")
    return view


def _default_times(model: Model, options: _CohortOptions) -> Times:
    """Even times up to the 95th percentile of people's last transitions, in a small cohort."""
    graph = unwrap(model).graph
    if graph.endless or not graph.absorbing.any():
        raise GemspyError("Nobody is ever absorbed in this model, so give explore the times.")
    stays = model.simulate(_PILOT_SIZE, **options).stays
    last_transition = stays[stays["next"].notna()].groupby("person")["exit"].max()
    end = float(f"{last_transition.quantile(0.95):.2g}") if len(last_transition) else 0.0
    return np.linspace(0, end or 1, 61)


def _make_sliders(
    widgets: ModuleType, model: Model, ranges: Mapping[str, Numbers] | None
) -> dict[_Entry, Widget]:
    """A slider for each entry of the parameters in `ranges`, or else for each finite entry."""
    sliders = {}
    for name in model.parameters if ranges is None else ranges:
        if name not in model.parameters:
            raise unknown("parameter", name, model.parameters, "ranges")
        for index, value in np.ndenumerate(model.parameters[name]):
            if ranges is not None:
                bounds = _checked_range(name, ranges[name], value)
            elif np.isfinite(value):
                bounds = _default_range(model, name, index, value)
            else:
                continue
            sliders[name, index] = widgets.FloatSlider(
                value,
                min=bounds[0],
                max=bounds[1],
                step=np.ptp(bounds) / _SLIDER_STEPS,
                description=f"{name}{list(index)}" if index else name,
                readout_format=".3g",
                continuous_update=False,
                style={"description_width": "9em"},
                layout={"width": "24em"},
            )
    return sliders


def _checked_range(name: str, given: Numbers, value: float) -> Array:
    """The user's (low, high) for a parameter, which must be finite and hold its value."""
    bounds = as_numbers(f"The range of {name!r}", given)
    if bounds.shape == (2,) and bounds[0] <= value <= bounds[1] and 0 < np.ptp(bounds) < np.inf:
        return bounds
    raise GemspyError(f"The range of {name!r} must be (low, high) around {value:g}.")


def _default_range(model: Model, name: str, index: tuple[int, ...], value: float) -> Array:
    """From a quarter to three times the value. An end that the laws refuse becomes 0 or 1."""

    def is_allowed(end: float) -> bool:
        values = np.array(model.parameters[name])
        values[index] = end
        try:
            model.with_parameters({name: values})
        except GemspyError:
            return False
        return True

    low, high = sorted([value / 4, 3 * value]) if value else (-1.0, 1.0)
    if not is_allowed(low):
        low = min(value, 0)
    if not is_allowed(high):
        high = max(value, 1)
    return np.array([low, high])


def _render(model: Model, times: Times, n: int, options: _CohortOptions) -> tuple[bytes, bytes]:
    """Two PNG images: the model's diagram, and its hazards beside its state probabilities."""
    curves, method = _state_probabilities(model, times, n, options)
    first_person = model.simulate(1, to=1e-9, **options).baseline

    def draw(figure: Figure) -> None:
        left, right = figure.subplots(1, 2)
        _plot_hazards(model, times, first_person, left)
        curves.plot(ci=True, ax=right)
        right.set_title(method, fontsize="medium")

    diagram = style.render_image(partial(plot_diagram, unwrap(model), True), "png")
    return diagram, style.render_image(draw, "png", (9, 3.4))


def _state_probabilities(
    model: Model, times: Times, n: int, options: _CohortOptions
) -> tuple[StateProbabilities, str]:
    """The curves, solved if possible and else from `n` people, and a title that says which."""
    try:
        return model.solve(times, baseline=options["baseline"], tolerance=1e-3), "Solved"
    except GemspyError:
        cohort = model.simulate(n, to=times.max() or 1, progress=False, **options)
        return cohort.transition_probabilities(times), f"{cohort.size:,} simulated people"


def _plot_hazards(model: Model, times: Times, person: pd.DataFrame, ax: Axes) -> None:
    """Draw one person's hazards. A footnote names the timers that have no single curve."""
    # Not at 0 itself, where a hazard may be infinite.
    grid = np.linspace(0, times.max() or 1, 201)[1:]
    timers = [timer for timer in unwrap(model).timers if timer.target != NONE or timer.always_moves]
    lines = {}
    for number, timer in enumerate(timers):
        hazard = _hazard_curve(model, timer, grid, person)
        if hazard is not None:
            lines[timer.name] = ax.plot(grid, hazard, **style.line(number, dashed=True))[0]
    style.label_axes(ax, style.time_label("Time at risk", model.unit), "Hazard", "Hazards")
    ax.set_ylim(bottom=0)
    style.legend(ax, list(lines.values()), list(lines))
    left_out = [timer.name for timer in timers if timer.name not in lines]
    if left_out:
        style.footnote(ax, f"No single curve for {listed(left_out, 3)}")


def _hazard_curve(model: Model, timer: Timer, times: Times, person: pd.DataFrame) -> Array | None:
    """A timer's hazard by time at risk; None if it has none, or that depends on a life's course."""
    if not timer.inputs.isdisjoint({"history", "status", "rng", *unwrap(model).variables}):
        return None
    if timer.clock == "age":
        times = times + age_scale_of(timer.law) * person.rename(columns=str.lower)["age"].iloc[0]
    parameters = {name: value for name, value in model.parameters.items() if name in timer.inputs}
    try:
        return np.asarray(Timing(timer.law).hazard(times, baseline=person, **parameters))
    except GemspyError:  # A fixed time or a sampler has none.
        return None
