"""Sliders for a model's parameters, in a notebook."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from html import escape
from types import ModuleType
from typing import TYPE_CHECKING, TypedDict

import numpy as np
import pandas as pd

from gemspy._api.model import Model
from gemspy._basics.arrays import Array, Times
from gemspy._basics.checks import GemspyError, as_numbers, as_times, listed, unknown
from gemspy._basics.extras import need
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Numbers
from gemspy._basics.states import NONE
from gemspy._estimators.probabilities import StateProbabilities
from gemspy._laws.timing import Timing
from gemspy._model.population import GivenBaseline, Population
from gemspy._people.baseline import baseline_frame
from gemspy._plots import style
from gemspy._plots.diagram import plot_diagram

if TYPE_CHECKING:
    from ipywidgets import Widget
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class _People(TypedDict):
    """The arguments of `Model.simulate` that give the same people each time."""

    seed: int
    baseline: GivenBaseline | None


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
    """
    widgets = need("ipywidgets", "notebook", "explore")
    if not isinstance(model, Model):
        raise GemspyError(f"explore takes a gp.Model; got {model!r:.50}.")
    model = model.with_uncertainty(None)
    if not isinstance(baseline, Population | None):
        person = baseline_frame(baseline, 1)
        baseline = {name: person[name].iloc[0] for name in person.columns}
    people = _People(seed=seed, baseline=baseline)
    grid = _default_times(model, people) if times is None else as_times(times)
    made = {(name, entry): slider for name, entry, slider in _sliders(widgets, model, ranges)}
    images = [
        widgets.Image(format="png", layout={"max_width": "100%", "object_fit": "contain"})
        for _ in range(2)
    ]
    message, wrap = widgets.HTML(), {"flex_flow": "row wrap", "align_items": "center"}
    view = widgets.VBox(
        [widgets.Box(list(made.values()), layout=wrap), message, widgets.Box(images, layout=wrap)]
    )
    view.sliders = {slider.description: slider for slider in made.values()}

    def redraw() -> None:
        values = {name: np.array(model.parameters[name]) for name, _ in made}
        for (name, entry), slider in made.items():
            values[name][entry] = slider.value
        changed = model.with_parameters(values)
        images[0].value, images[1].value = _pictures(changed, grid, n, people)
        view.model, message.value = changed, ""

    def moved(_: object) -> None:
        try:
            redraw()
        except GemspyError as error:
            message.value = f"<b>Not redrawn.</b> {escape(str(error))}"

    redraw()
    for slider in made.values():
        slider.observe(moved, "value")
    return view


def _default_times(model: Model, people: _People) -> Times:
    if unwrap(model).graph.endless or not unwrap(model).graph.absorbing.any():
        raise GemspyError("Nobody is ever absorbed in this model, so give explore the times.")
    stays = model.simulate(300, **people).stays
    last = stays[stays["next"].notna()].groupby("person")["exit"].max()
    end = float(f"{last.quantile(0.95):.2g}") if len(last) else 0.0
    return np.linspace(0, end or 1, 61)


def _sliders(
    widgets: ModuleType, model: Model, ranges: Mapping[str, Numbers] | None
) -> Iterator[tuple[str, tuple[int, ...], Widget]]:
    for name in model.parameters if ranges is None else ranges:
        if name not in model.parameters:
            raise unknown("parameter", name, model.parameters, "ranges")
        for entry, value in np.ndenumerate(model.parameters[name]):
            if ranges is not None:
                ends = as_numbers(f"The range of {name!r}", ranges[name])
                if ends.shape != (2,) or not (
                    ends[0] <= value <= ends[1] and 0 < np.ptp(ends) < np.inf
                ):
                    raise GemspyError(
                        f"The range of {name!r} must be (low, high) around {value:g}."
                    )
            elif np.isfinite(value):
                ends = _range(model, name, entry, value)
            else:
                continue
            slider = widgets.FloatSlider(
                value,
                min=ends[0],
                max=ends[1],
                step=np.ptp(ends) / 275,
                description=name + (str(list(entry)) if entry else ""),
                readout_format=".3g",
                continuous_update=False,
                style={"description_width": "9em"},
                layout={"width": "24em"},
            )
            yield name, entry, slider


def _range(model: Model, name: str, entry: tuple[int, ...], value: float) -> Array:
    """From a quarter to three times the value, within what the laws allow."""

    def allowed(end: float) -> bool:
        values = np.array(model.parameters[name])
        values[entry] = end
        try:
            model.with_parameters({name: values})
        except GemspyError:
            return False
        return True

    low, high = sorted([value / 4, 3 * value]) if value else (-1.0, 1.0)
    return np.array(
        [low if allowed(low) else min(value, 0), high if allowed(high) else max(value, 1)]
    )


def _pictures(model: Model, times: Times, n: int, people: _People) -> tuple[bytes, bytes]:
    curves: StateProbabilities
    try:
        curves, how = model.solve(times, baseline=people["baseline"], tolerance=1e-3), "Solved"
    except GemspyError:
        cohort = model.simulate(n, to=times.max() or 1, progress=False, **people)
        curves, how = cohort.transition_probabilities(times), f"{cohort.size:,} simulated people"
    person = model.simulate(1, to=1e-9, **people).baseline

    def draw(figure: Figure) -> None:
        left, right = figure.subplots(1, 2)
        _plot_hazards(model, times, person, left)
        curves.plot(ci=True, ax=right)
        right.set_title(how, fontsize="medium")

    diagram = style.picture(partial(plot_diagram, unwrap(model), True), "png")
    return diagram, style.picture(draw, "png", (9, 3.4))


def _plot_hazards(model: Model, times: Times, person: pd.DataFrame, ax: Axes) -> None:
    # Not at 0 itself, where a hazard may be infinite.
    grid, lines = np.linspace(0, times.max() or 1, 201)[1:], {}
    timers = [timer for timer in unwrap(model).timers if timer.target != NONE or timer.always_shows]
    for number, timer in enumerate(timers):
        if timer.inputs.isdisjoint({"history", "status", "rng", *unwrap(model).variables}):
            ages = timer.clock == "age" and person.rename(columns=str.lower)["age"].iloc[0]
            values = {k: v for k, v in model.parameters.items() if k in timer.inputs}
            try:
                hazard = Timing(timer.law).hazard(grid + ages, baseline=person, **values)
            except GemspyError:  # A fixed time or a sampler has none.
                continue
            lines[timer.name] = ax.plot(grid, hazard, **style.line(number, dashed=True))[0]
    style.tidy(ax, style.timed("Time at risk", model.unit), "Hazard", "Hazards")
    ax.set_ylim(bottom=0)
    style.legend(ax, list(lines.values()), list(lines))
    if len(lines) < len(timers):
        style.footnote(
            ax, f"No single curve for {listed([t.name for t in timers if t.name not in lines], 3)}"
        )
