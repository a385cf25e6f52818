"""The second half of laying out a diagram: coordinates for a `LayeredGraph`, and its curves.

Points and sizes are complex numbers, in inches. In a `Layout` they are ``x + 1j * y``. Until then
the real part runs *along* the arrows, from layer to layer, and the imaginary part *across* them.
Lines bend only between layers. A long diagram may be folded into rows, like a snake.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._plots.layered_graph import Box, LayeredGraph, Link

#: The least room between neighbours in a layer, between arrows on a box, and between layers.
_NODE_GAP = 0.16
_PORT_GAP = 0.13
_LAYER_GAP = 0.2
#: The room for a box's arrow to itself, and the radius of its turn.
_LOOP_ROOM = 0.26
_LOOP_RADIUS = 0.11
#: The straight end of a line, for its arrowhead.
_HEAD_ROOM = 0.1
_MARGIN = 0.08 + 0.08j
#: With more nodes, straightening takes seconds and helps nobody, so each layer is just centred.
_MOST_NODES = 1200
#: A diagram is folded into at most so many rows, each with at least so many layers.
_MOST_ROWS = 9
_FEWEST_LAYERS_IN_ROW = 5
#: What a layout's size counts for if it runs downwards, if it is folded, and for each line that
#: goes round its busiest fold. Each makes it harder to read.
_DOWNWARD_EASE = 0.9
_FOLDED_EASE = 0.82
_EASE_PER_TURNING_LINE = 0.9
#: How much it matters that a node is near the axis, that an edge of a box is straight, that any
#: other edge is, and that a box is centred among its neighbours.
_AXIS_WEIGHT = 1e-3
_BOX_EDGE_WEIGHT = 1.0
_INNER_EDGE_WEIGHT = 3.0
_CENTRING_WEIGHT = 0.2
#: Where a curve is evaluated, from its start to its end.
_CURVE = np.linspace(0, 1, 17)


@dataclass(frozen=True)
class Layout:
    """Where the boxes, labels and lines of a diagram go."""

    #: The centre and the size of each box.
    centres: Array
    sizes: Array
    #: The centres of the labels: those of the links, and then those of the loops.
    labels: Array
    #: The points of each line, and whether it ends in an arrowhead.
    lines: list[tuple[Array, bool]]
    #: The lower left and upper right corners of the whole diagram.
    low: complex
    high: complex

    def scale_in(self, room: complex) -> float:
        """The factor, at most 1, that makes the diagram fit into a room of this size."""
        size = self.high - self.low
        return min(room.real / size.real, room.imag / size.imag, 1)


def lay_out(boxes: Sequence[Box], links: Sequence[Link], room: complex) -> Layout:
    """The layout that reads best in this much room: across or downwards, straight or folded."""
    graph = LayeredGraph(boxes, links)
    most_rows = min(max(len(graph.layers) // _FEWEST_LAYERS_IN_ROW, 1), _MOST_ROWS)
    scored = []
    for downward in (False, True):
        straight = _StraightLayout(graph, downward=downward)
        for rows in range(1, most_rows + 1):
            layout, turning_lines = straight.folded(rows)
            ease = _DOWNWARD_EASE if downward else 1.0
            if rows > 1:
                ease *= _FOLDED_EASE
            ease *= _EASE_PER_TURNING_LINE**turning_lines
            scored.append((ease * layout.scale_in(room), layout))
    _, best = max(scored, key=lambda pair: pair[0])
    return best


class _StraightLayout:
    """The coordinates of a graph's nodes and lines, with all its layers in one row."""

    def __init__(self, graph: LayeredGraph, *, downward: bool) -> None:
        self.graph = graph
        self.downward = downward
        given = [box.size for box in graph.boxes] + [link.label_size for link in graph.links]
        #: The size of each node. Dummy nodes have none.
        self.sizes = np.zeros(len(graph.layer_of), complex)
        self.sizes[: len(given)] = self._oriented(np.array(given))
        #: How far across from their centres each edge meets its two nodes, with shape (edges, 2).
        self.ports = np.zeros(graph.edges.shape)
        self._spread_ports()
        #: The size of the label of each box that has an arrow to itself.
        self.loop_labels = {
            number: complex(self._oriented(np.array(box.loop_label)))
            for number, box in enumerate(graph.boxes)
            if box.loop_label is not None
        }

        # The room that each node takes along the arrows, and on each side of its centre.
        lengths = self.sizes.real.copy()
        above = self.sizes.imag / 2
        below = self.sizes.imag / 2
        for box, label in self.loop_labels.items():
            lengths[box] = max(lengths[box], label.real)
            above[box] += _LOOP_ROOM + label.imag
        if len(lengths) > _MOST_NODES:
            across = _centred_positions(graph, above, below)
        else:
            across = _straightened_positions(graph, self.ports, above, below)
        #: The nearest that a fold may come to each node, below it and above it.
        self.clear_below = across + below + _NODE_GAP
        self.clear_above = across - above - _NODE_GAP

        depths = np.array([lengths[layer].max(initial=0) for layer in graph.layers])
        self.layer_ends = np.cumsum(self._gaps_before_layers(across) + depths)
        self.layer_starts = self.layer_ends - depths
        self.centres = (self.layer_ends - depths / 2)[graph.layer_of] + 1j * across
        self.lines = self._lines()

    def _oriented(self, points: Array) -> Array:
        """Points with their two coordinates swapped, if the arrows run downwards."""
        return points.imag + 1j * points.real if self.downward else points

    def _spread_ports(self) -> None:
        """Space the edges out along the two sides of each box, and widen a box that needs it."""
        graph = self.graph
        for box in range(len(graph.boxes)):
            for side in (0, 1):
                edges = np.flatnonzero(graph.edges[:, side] == box)
                edges = edges[np.argsort(graph.position[graph.edges[edges, 1 - side]])]
                count = len(edges)
                breadth = max(self.sizes[box].imag, _PORT_GAP * (count + 0.5))
                self.sizes[box] = complex(self.sizes[box].real, breadth)
                spacing = min(breadth / (count + 0.5), 2.5 * _PORT_GAP)
                self.ports[edges, side] = spacing * (np.arange(count) - (count - 1) / 2)

    def _gaps_before_layers(self, across: Array) -> Array:
        """The room before each layer, which grows with its edges' sideways shifts."""
        graph = self.graph
        shifts = np.abs(np.diff(across[graph.edges] + self.ports)[:, 0])
        end_layers = np.array(graph.layer_of)[graph.edges[:, 1]]
        gaps = np.zeros(len(graph.layers))
        np.maximum.at(gaps, end_layers, _LAYER_GAP + 0.3 * np.minimum(shifts, 2))
        return gaps

    def _lines(self) -> list[tuple[Array, bool]]:
        """The points of each path and then of each loop, and whether it ends in an arrowhead."""
        graph = self.graph
        lines = []
        edge = 0
        for path in graph.paths:
            forward = graph.layer_of[path[0]] < graph.layer_of[path[-1]]
            ends_at_box = path[-1] < len(graph.boxes)
            pieces = []
            for node in path[1:]:
                has_head = ends_at_box and node == path[-1]
                pieces.append(self._edge_points(edge, forward=forward, has_head=has_head))
                edge += 1
            lines.append((np.concatenate(pieces), ends_at_box))
        half_circle = _LOOP_RADIUS * np.exp(1j * np.pi * (1 + _CURVE)) - _LOOP_RADIUS * 1j
        for box in self.loop_labels:
            top = self.centres[box] - 0.5j * self.sizes[box].imag
            lines.append((top + np.r_[-_LOOP_RADIUS, half_circle, _LOOP_RADIUS], True))
        return lines

    def _edge_points(self, edge: int, *, forward: bool, has_head: bool) -> Array:
        """An edge as points in its arrow's direction: straight within layers, an S between them."""
        graph = self.graph
        nodes = graph.edges[edge]
        # A line stops at the side of a box, and runs on to the middle of anything else.
        inset = np.where(nodes < len(graph.boxes), self.sizes[nodes].real / 2, 0)
        start, end = self.centres[nodes] + 1j * self.ports[edge] + inset * [1, -1]
        bend_start = self.layer_ends[graph.layer_of[nodes[0]]]
        bend_end = self.layer_starts[graph.layer_of[nodes[1]]]
        if has_head and forward:
            bend_end -= _HEAD_ROOM
        elif has_head:
            bend_start += _HEAD_ROOM
        # A cubic Bézier curve, with both control points halfway along.
        across = start.imag + (end - start).imag * _CURVE**2 * (3 - 2 * _CURVE)
        along = bend_start + (bend_end - bend_start) * _CURVE * (1.5 - 1.5 * _CURVE + _CURVE**2)
        points: Array = np.r_[start, along + 1j * across, end]
        return points if forward else points[::-1]

    def folded(self, rows: int) -> tuple[Layout, int]:
        """The diagram folded into so many rows, and the most lines that go round one fold."""
        pivots, turning_lines = self._pivots(rows)

        def on_page(points: Array, *, is_line: bool = False) -> Array:
            # The conjugate makes y point upwards.
            return np.conj(self._oriented(_fold(points, pivots, is_line=is_line)))

        boxes = len(self.graph.boxes)
        visible = boxes + len(self.graph.links)
        loop_centres = [
            self.centres[box] - 1j * (_LOOP_ROOM + (self.sizes[box] + label).imag / 2)
            for box, label in self.loop_labels.items()
        ]
        centres = on_page(np.r_[self.centres[:visible], loop_centres])
        sizes = self._oriented(np.r_[self.sizes[:visible], list(self.loop_labels.values())])
        lines = [(on_page(points, is_line=True), has_head) for points, has_head in self.lines]
        corners = [centres - sizes / 2, centres + sizes / 2]
        drawn = np.concatenate(corners + [points for points, _ in lines])
        layout = Layout(
            centres=centres[:boxes],
            sizes=sizes[:boxes],
            labels=centres[boxes:],
            lines=lines,
            low=complex(drawn.real.min(), drawn.imag.min()) - _MARGIN,
            high=complex(drawn.real.max(), drawn.imag.max()) + _MARGIN,
        )
        return layout, turning_lines

    def _pivots(self, rows: int) -> tuple[list[complex], int]:
        """The points about which the rows turn, and the most lines that go round one of them."""
        layers = self.graph.layers
        # An even number of layers in a row makes each row begin with boxes.
        per_row = 2 * math.ceil((len(layers) + 1) / (2 * rows))
        pivots = []
        turning_lines = 0
        for fold, layer in enumerate(range(per_row, len(layers), per_row)):
            # The pivot lies clear of both rows that it joins, below and above them in turn.
            nodes = np.concatenate(layers[layer - per_row : layer + per_row])
            across = self.clear_above[nodes].min() if fold % 2 else self.clear_below[nodes].max()
            pivots.append(complex(self.layer_starts[layer] - _HEAD_ROOM, across))
            turning_lines = max(turning_lines, len(layers[layer - 1]))
        return pivots, turning_lines


def _fold(points: Array, pivots: Sequence[complex], *, is_line: bool) -> Array:
    """Turn all that lies beyond each pivot by 180°. A line that passes one gets a half circle."""
    along = points.real
    for fold, pivot in reversed(list(enumerate(pivots))):
        beyond = along > pivot.real + 1e-9
        folded = np.where(beyond, 2 * pivot - points, points)
        passing = np.flatnonzero(np.diff(beyond))
        if is_line and len(passing):
            at = passing[0]
            runs_back = beyond[at]
            last_unturned = points[at + 1] if runs_back else points[at]
            radius = complex(pivot.real, last_unturned.imag) - pivot
            arc = pivot + radius * np.exp(1j * np.pi * np.linspace(0, (-1) ** fold, 33))
            folded = np.insert(folded, at + 1, arc[::-1] if runs_back else arc)
            along = np.insert(along, at + 1, np.full(len(arc), pivot.real))
        points = folded
    return points


def _centred_positions(graph: LayeredGraph, above: Array, below: Array) -> Array:
    """Each node's coordinate across the arrows, with each layer packed tight and centred."""
    across = np.zeros(len(above))
    for layer in graph.layers:
        far_edges = np.cumsum((above + below + _NODE_GAP)[layer])
        across[layer] = far_edges - below[layer] - far_edges.max(initial=0) / 2
    return across


class _AlignmentGoal(NamedTuple):
    """A linear function of the nodes' coordinates that should be near 0, with a weight."""

    weight: float
    coefficients: dict[int, float]
    constant: float = 0.0


def _alignment_goals(graph: LayeredGraph, ports: Array) -> list[_AlignmentGoal]:
    """What makes a tidy diagram: nodes near the axis, straight edges and centred boxes."""
    boxes = len(graph.boxes)
    goals = [_AlignmentGoal(_AXIS_WEIGHT, {node: 1.0}) for node in range(len(graph.layer_of))]
    for (start, end), (start_port, end_port) in zip(graph.edges.tolist(), ports, strict=True):
        weight = _BOX_EDGE_WEIGHT if min(start, end) < boxes else _INNER_EDGE_WEIGHT
        goals.append(_AlignmentGoal(weight, {start: 1, end: -1}, start_port - end_port))
    for box in range(boxes):
        for side in (0, 1):
            neighbours = graph.edges[graph.edges[:, side] == box, 1 - side].tolist()
            if len(neighbours) > 1:
                less_their_mean = dict.fromkeys(neighbours, -1 / len(neighbours))
                goals.append(_AlignmentGoal(_CENTRING_WEIGHT, {box: 1} | less_their_mean))
    return goals


def _straightened_positions(graph: LayeredGraph, ports: Array, above: Array, below: Array) -> Array:
    """Each node's coordinate across the arrows, with the edges as straight as can be.

    A linear programme minimises the weighted absolute misses of the goals, while each layer keeps
    its order and its nodes their room. Its variables are the coordinates, and then the misses.
    """
    from scipy import optimize, sparse

    nodes = len(above)
    goals = _alignment_goals(graph, ports)
    # Each constraint is coefficients and a constant, whose sum must not be positive.
    constraints: list[tuple[dict[int, float], float]] = []
    for layer in graph.layers:
        for first, second in pairwise(layer.tolist()):
            both_boxes = max(first, second) < len(graph.boxes)
            gap = 2 * _NODE_GAP if both_boxes else _NODE_GAP
            constraints.append(({first: 1.0, second: -1.0}, below[first] + above[second] + gap))
    for miss, goal in enumerate(goals, nodes):
        for sign in (1, -1):
            signed = {node: sign * value for node, value in goal.coefficients.items()}
            constraints.append((signed | {miss: -1}, sign * goal.constant))
    cells = [
        (value, row, column)
        for row, (coefficients, _) in enumerate(constraints)
        for column, value in coefficients.items()
    ]
    values, rows, columns = zip(*cells, strict=True)
    matrix = sparse.coo_array((values, (rows, columns)))
    limits = [-constant for _, constant in constraints]
    costs = [0.0] * nodes + [goal.weight for goal in goals]
    # The stubs do not know that the matrix may be sparse.
    solution = optimize.linprog(costs, matrix, limits, bounds=(None, None))  # type: ignore[call-overload]
    return np.asarray(solution.x[:nodes])
