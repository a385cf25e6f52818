"""Sliders for a model's parameters, in a notebook."""

from collections.abc import Iterator, Mapping
from functools import partial
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, as_numbers, as_times, listed, unknown
from gemspy._basics.extras import need
from gemspy._basics.fronts import unwrap
from gemspy._basics.states import NONE
from gemspy._estimators.probabilities import PosteriorProbabilities
from gemspy._fronts.model import Model
from gemspy._laws.timing import Timing
from gemspy._model.population import Population
from gemspy._people.baseline import baseline_frame
from gemspy._plots import style
from gemspy._plots.diagram import plot_diagram

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def explore(
    model: Model,
    times: Any = None,
    *,
    ranges: Mapping[str, Any] | None = None,
    n: int = 5000,
    seed: int = 0,
    baseline: Any = None,
) -> Any:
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
        baseline = {name: column.iloc[0] for name, column in baseline_frame(baseline, 1).items()}
    run = {"n": n, "seed": seed, "baseline": baseline}
    times = _default_times(model, run) if times is None else as_times(times)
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
        images[0].value, images[1].value = _pictures(changed, times, run)
        view.model, message.value = changed, ""

    def moved(_: Any) -> None:
        try:
            redraw()
        except GemspyError as error:
            message.value = f"<b>Not redrawn.</b> {escape(str(error))}"

    redraw()
    for slider in made.values():
        slider.observe(moved, "value")
    return view


def _default_times(model: Model, run: Mapping[str, Any]) -> Array:
    if unwrap(model).graph.endless or not unwrap(model).graph.absorbing.any():
        raise GemspyError("Nobody is ever absorbed in this model, so give explore the times.")
    stays = model.simulate(**{**run, "n": 300}).stays
    last = stays[stays["next"].notna()].groupby("person")["exit"].max()
    end = float(f"{last.quantile(0.95):.2g}") if len(last) else 0.0
    return np.linspace(0, end or 1, 61)


def _sliders(
    widgets: Any, model: Model, ranges: Mapping[str, Any] | None
) -> Iterator[tuple[str, tuple[int, ...], Any]]:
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


def _pictures(model: Model, times: Array, run: Mapping[str, Any]) -> tuple[bytes, bytes]:
    curves: PosteriorProbabilities
    try:
        curves, how = model.solve(times, baseline=run["baseline"], tolerance=1e-3), "Solved"
    except GemspyError:
        cohort = model.simulate(to=times.max() or 1, progress=False, **run)
        curves, how = cohort.transition_probabilities(times), f"{cohort.size:,} simulated people"
    person = model.simulate(**{**run, "n": 1}, to=1e-9).baseline

    def draw(figure: "Figure") -> None:
        left, right = figure.subplots(1, 2)
        _plot_hazards(model, times, person, left)
        curves.plot(ci=True, ax=right).set_title(how, fontsize="medium")

    return style.picture(partial(plot_diagram, unwrap(model), True), "png"), style.picture(
        draw, "png", (9, 3.4)
    )


def _plot_hazards(model: Model, times: Array, person: Any, ax: Any) -> None:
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
            lines[timer.name] = ax.plot(grid, hazard, **style.line(number, len(timers)))[0]
    style.tidy(ax, "Time at risk", "Hazard", "Hazards")
    ax.set_ylim(bottom=0)
    style.legend(ax, list(lines.values()), list(lines))
    if len(lines) < len(timers):
        style.footnote(
            ax, f"No single curve for {listed([t.name for t in timers if t.name not in lines], 3)}"
        )
