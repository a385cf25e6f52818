"""A figure as calls on its axes, which can be both written in the script and drawn as SVG."""

import io
import math
from collections.abc import Callable

import numpy as np

from gemspy._app.terms import Term, known, node_of, plt

#: A width and a height in inches.
Size = tuple[float, float]
#: From the term of an axes, or of an array of them, to the calls that draw there.
Draw = Callable[[Term], Term | list[Term]]

_SIZE_OF_ONE_AXES = (5.4, 3.5)
_PANEL_WIDTH = 3.5
_PANEL_HEIGHT = 3.1


class Figure:
    """One axes, or a grid of `panels`. By default, its size follows from their number."""

    def __init__(self, draw: Draw, panels: int | None, size: Size | None) -> None:
        self._grid = _grid_of(panels) if panels else None
        self._size = size or _SIZE_OF_ONE_AXES
        if size is None and self._grid and panels != 1:
            rows, columns = self._grid
            self._size = (_PANEL_WIDTH * columns, round(_PANEL_HEIGHT * rows, 1))
        self._axes: object = None
        ax = known("ax", f"ax{self._grid}{self._size}", lambda: self._axes)

        drawn = draw(ax)
        terms = drawn if isinstance(drawn, list) else [drawn]
        if self._grid and panels:
            spare_panels = range(panels, math.prod(self._grid))
            terms = [ax.flat[spare].remove() for spare in spare_panels] + terms
        self.calls = [node_of(term) for term in terms]
        self.key = "\n".join(call.key for call in self.calls)

        if self._grid:
            rows, columns = self._grid
            made = plt.subplots(
                rows, columns, figsize=self._size, layout="constrained", squeeze=False
            )
        else:
            made = plt.subplots(figsize=self._size, layout="constrained")
        #: The call with which the script makes the figure.
        self.creation = node_of(made)

    def render(self) -> bytes:
        """Draw it without pyplot, which would keep the figure and may want a screen."""
        import matplotlib.figure
        from matplotlib.backends.backend_svg import FigureCanvasSVG

        figure = matplotlib.figure.Figure(self._size, dpi=72, layout="constrained")
        canvas = FigureCanvasSVG(figure)
        if self._grid:
            rows, columns = self._grid
            self._axes = np.array(figure.subplots(rows, columns, squeeze=False), dtype=object)
        else:
            self._axes = figure.add_subplot()
        for call in self.calls:
            call.compute()
        file = io.BytesIO()
        canvas.print_figure(file, format="svg", metadata={"Date": None, "Creator": None})
        return file.getvalue()


def _grid_of(panels: int) -> tuple[int, int]:
    """The numbers of rows and columns: up to three across, and four as a square."""
    columns = 2 if panels == 4 else min(panels, 3)
    return math.ceil(panels / columns), columns
