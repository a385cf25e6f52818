"""Boxes and labelled arrows laid out in layers, after Sugiyama, Tagawa and Toda (1981).

Boxes take the even layers and labels the odd ones. An arrow has a lane of its own through each
layer that it passes, and bends only between layers, so it can meet no box and no other label.
Points and sizes are complex numbers, in inches. Until the end, the real part runs along the arrows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gemspy._basics.arrays import Array, Index

#: The room between neighbours in a layer, between arrows on a box, and between layers.
_APART, _PORTS, _GAP = 0.16, 0.13, 0.2
_LOOP = 0.26
#: With more nodes, straightening takes seconds and helps nobody, so each layer is just centred.
_MOST_NODES = 1200
_BEND = np.linspace(0, 1, 17)


@dataclass(frozen=True)
class Box:
    """A box's size, and that of the label of its arrow to itself, if it has one."""

    size: complex
    loop: complex | None = None
    #: Whether it goes in the last layer, and not as early as it can.
    last: bool = False


@dataclass(frozen=True)
class Link:
    """Arrows that meet at one label. All the sources are listed before the target, or all after."""

    sources: tuple[int, ...]
    target: int
    label: complex


@dataclass(frozen=True)
class Layout:
    """Where everything goes."""

    centres: Array
    sizes: Array
    #: The centres of the labels: those of the links, and then those of the loops.
    labels: Array
    #: The points of each line, and whether it ends in an arrowhead.
    lines: list[tuple[Array, bool]]
    low: complex
    high: complex

    def scale_in(self, room: complex) -> float:
        """How much it must shrink to fit."""
        size = self.high - self.low
        return min(room.real / size.real, room.imag / size.imag, 1)


def lay_out(boxes: Sequence[Box], links: Sequence[Link], room: complex) -> Layout:
    """The layout that shows largest in some room: across, downwards, or winding in rows."""
    graph = _Graph(boxes, links)
    choices = []
    for down in (False, True):
        placed = _Placed(graph, down=down)
        for rows in range(1, min(max(len(graph.layers) // 5, 1), 9) + 1):
            layout, turning = placed.layout(rows)
            # It is easier to read across, and the fewer arrows turn a corner together.
            ease = 0.9**down * 0.82 ** (rows > 1) * 0.9**turning
            choices.append((ease * layout.scale_in(room), layout))
    return max(choices, key=lambda choice: choice[0])[1]


def _ranks(boxes: Sequence[Box], links: Sequence[Link]) -> list[int]:
    """Each box's layer: after those that are listed before it and linked to it."""
    pairs = [sorted((source, link.target)) for link in links for source in link.sources]
    before = [[a for a, b in pairs if b == box] for box in range(len(boxes))]
    after = [[b for a, b in pairs if a == box] for box in range(len(boxes))]
    ranks: list[int] = []
    for earlier in before:
        ranks.append(max((ranks[box] + 2 for box in earlier), default=0))
    ranks = [max(ranks) if box.last else rank for box, rank in zip(boxes, ranks, strict=True)]
    for box in reversed(range(len(boxes))):
        if after[box] and not before[box]:
            ranks[box] = min(ranks[other] for other in after[box]) - 2
    return ranks


class _Graph:
    """The boxes, then the labels, then the lanes, as nodes in order within their layers."""

    def __init__(self, boxes: Sequence[Box], links: Sequence[Link]) -> None:
        self.boxes, self.links, self.rank = boxes, links, _ranks(boxes, links)
        for link in links:
            ranks = [self.rank[source] for source in link.sources]
            self.rank.append(max(ranks) + 1 if link.sources[0] < link.target else min(ranks) - 1)
        #: The nodes that each line passes, in the direction of its arrow.
        self.strands: list[list[int]] = []
        for label, link in enumerate(links, len(boxes)):
            for start, end in [*((source, label) for source in link.sources), (label, link.target)]:
                step = 1 if self.rank[start] < self.rank[end] else -1
                passed = range(self.rank[start] + step, self.rank[end], step)
                lanes = range(len(self.rank), len(self.rank) + len(passed))
                self.strands.append([start, *lanes, end])
                self.rank += passed
        pairs = [pair for strand in self.strands for pair in pairwise(strand)]
        ordered = [sorted(pair, key=self.rank.__getitem__) for pair in pairs]
        self.edges: Index = np.array(ordered, np.intp).reshape(-1, 2)
        rank = np.array(self.rank)
        self.layers = [np.flatnonzero(rank == layer) for layer in range(rank.max() + 1)]
        self._between = [self.edges[rank[self.edges[:, 0]] == k] for k in range(rank.max())]
        self.place = self._untangled()
        self.layers = [layer[np.argsort(self.place[layer])] for layer in self.layers]

    def _untangled(self) -> Array:
        """Places with few crossings: nodes move to the mean of their neighbours, back and forth."""
        count, rng = len(self.rank), np.random.default_rng(0)
        sweeps = [(edges.T, self.layers[k + 1]) for k, edges in enumerate(self._between)]
        sweeps += [(edges.T[::-1], self.layers[k]) for k, edges in enumerate(self._between)][::-1]
        best, fewest = np.arange(count, dtype=float), np.inf
        for attempt in range(max(min(4000 // count, 20), 1)):
            place = (rng.permutation(count) if attempt else np.arange(count)).astype(float)
            for layer in self.layers:
                place[layer[np.argsort(place[layer])]] = np.arange(len(layer))
            for _ in range(4):
                for (fixed, free), layer in sweeps:
                    pull = np.bincount(free, place[fixed], count)[layer]
                    number = np.bincount(free, minlength=count)[layer]
                    mean = np.where(number > 0, pull / np.maximum(number, 1), place[layer])
                    place[layer[np.lexsort((place[layer], mean))]] = np.arange(len(layer))
                ends = [place[edges].T for edges in self._between]
                crossings = sum(np.sum((a[:, None] < a) & (b[:, None] > b)) for a, b in ends)
                if crossings < fewest:
                    best, fewest = place.copy(), crossings
                if not fewest:
                    return best
        return best


class _Placed:
    """The graph with coordinates, in one row."""

    def __init__(self, graph: _Graph, *, down: bool) -> None:
        self.graph, self.down, count = graph, down, len(graph.boxes)
        given = [*(box.size for box in graph.boxes), *(link.label for link in graph.links)]
        self.sizes = np.zeros(len(graph.rank), complex)
        self.sizes[: len(given)] = self._turned(np.array(given))
        #: Where each edge meets its two nodes, from their middles.
        self.ports = np.zeros(graph.edges.shape)
        for box in range(count):
            for side in (0, 1):
                own = np.flatnonzero(graph.edges[:, side] == box)
                own = own[np.argsort(graph.place[graph.edges[own, 1 - side]])]
                breadth = max(self.sizes[box].imag, _PORTS * (len(own) + 0.5))
                self.sizes[box] = complex(self.sizes[box].real, breadth)
                spacing = min(breadth / (len(own) + 0.5), 2.5 * _PORTS)
                self.ports[own, side] = spacing * (np.arange(len(own)) - (len(own) - 1) / 2)
        self.loops = {
            k: complex(self._turned(np.array(box.loop)))
            for k, box in enumerate(graph.boxes)
            if box.loop is not None
        }
        lengths, above, below = self.sizes.real.copy(), self.sizes.imag / 2, self.sizes.imag / 2
        for box, label in self.loops.items():
            lengths[box] = max(lengths[box], label.real)
            above[box] += _LOOP + label.imag
        across = self._across(above, below)
        self.sides = across + below + _APART, across - above - _APART
        rank = np.array(graph.rank)
        shifts, gaps = np.diff(across[graph.edges] + self.ports)[:, 0], np.zeros(len(graph.layers))
        np.maximum.at(gaps, rank[graph.edges[:, 1]], _GAP + 0.3 * np.minimum(np.abs(shifts), 2))
        depths = np.array([lengths[layer].max(initial=0) for layer in graph.layers])
        self.ends = np.cumsum(gaps + depths)
        self.starts = self.ends - depths
        self.spots = (self.ends - depths / 2)[rank] + 1j * across
        self.lines = self._lines()

    def _turned(self, points: Array) -> Array:
        return points.imag + 1j * points.real if self.down else points

    def _across(self, above: Array, below: Array) -> Array:
        """Keep the order and the room, with edges as straight as can be: a linear programme."""
        from scipy import optimize, sparse

        graph, count, boxes = self.graph, len(above), len(self.graph.boxes)
        if count > _MOST_NODES:
            places = np.zeros(count)
            for layer in graph.layers:
                edges = np.cumsum((above + below + _APART)[layer])
                places[layer] = edges - below[layer] - edges.max(initial=0) / 2
            return places
        # A wish is a weight, and a sum of coordinates and a constant that should be 0.
        wishes = [(1e-3, {node: 1.0}, 0.0) for node in range(count)]
        for (a, b), (here, there) in zip(graph.edges.tolist(), self.ports, strict=True):
            wishes.append((1.0 if min(a, b) < boxes else 3.0, {a: 1, b: -1}, here - there))
        for box in range(boxes):
            for side in (0, 1):
                others = graph.edges[graph.edges[:, side] == box, 1 - side].tolist()
                if len(others) > 1:
                    wishes.append((0.2, {box: 1} | dict.fromkeys(others, -1 / len(others)), 0.0))
        rows = [
            ({a: 1.0, b: -1.0}, below[a] + above[b] + _APART * (1 + (max(a, b) < boxes)))
            for layer in graph.layers
            for a, b in pairwise(layer.tolist())
        ]
        for miss, (_, terms, constant) in enumerate(wishes, count):
            for sign in (1, -1):
                rows.append(({k: sign * v for k, v in terms.items()} | {miss: -1}, sign * constant))
        cells = [(v, row, k) for row, (terms, _) in enumerate(rows) for k, v in terms.items()]
        values, *where = zip(*cells, strict=True)
        costs = [0.0] * count + [weight for weight, _, _ in wishes]
        matrix, limits = sparse.coo_array((values, tuple(where))), [-c for _, c in rows]
        # The stubs do not know that the matrix may be sparse.
        best = optimize.linprog(costs, matrix, limits, bounds=(None, None))  # type: ignore[call-overload]
        return np.asarray(best.x[:count])

    def _lines(self) -> list[tuple[Array, bool]]:
        graph, lines, edge = self.graph, [], 0
        for strand in graph.strands:
            forward, pieces = graph.rank[strand[0]] < graph.rank[strand[-1]], []
            for _ in strand[1:]:
                nodes = graph.edges[edge]
                # A line stops at the side of a box, and runs on to the middle of anything else.
                reach = np.where(nodes < len(graph.boxes), self.sizes[nodes].real / 2, 0)
                a, b = self.spots[nodes] + 1j * self.ports[edge] + reach * [1, -1]
                since, until = self.ends[graph.rank[nodes[0]]], self.starts[graph.rank[nodes[1]]]
                # The last stretch is straight, for the arrowhead.
                head = 0.1 * (nodes[int(forward)] == strand[-1] < len(graph.boxes))
                since, until = (since, until - head) if forward else (since + head, until)
                eased = a.imag + (b - a).imag * _BEND**2 * (3 - 2 * _BEND)
                along = since + (until - since) * _BEND * (1.5 - 1.5 * _BEND + _BEND**2)
                pieces.append(np.r_[a, along + 1j * eased, b][:: 1 if forward else -1])
                edge += 1
            lines.append((np.concatenate(pieces), strand[-1] < len(graph.boxes)))
        for box in self.loops:
            side = self.spots[box] - 0.5j * self.sizes[box].imag
            turn = 0.11 * np.exp(1j * np.pi * (1 + _BEND)) - 0.11j
            lines.append((side + np.r_[-0.11, turn, 0.11], True))
        return lines

    def layout(self, rows: int) -> tuple[Layout, int]:
        """The picture folded into so many rows, and the most lines that go round one fold."""
        count, labels = len(self.graph.boxes), len(self.graph.links)
        per_row = 2 * -(-(len(self.ends) + 1) // (2 * rows))
        pivots, turning = [], 0
        for k, layer in enumerate(range(per_row, len(self.ends), per_row)):
            near = self.sides[k % 2][
                np.concatenate(self.graph.layers[layer - per_row : layer + per_row])
            ]
            pivots.append(complex(self.starts[layer] - 0.1, near.min() if k % 2 else near.max()))
            turning = max(turning, len(self.graph.layers[layer - 1]))

        def shown(points: Array, *, line: bool = False) -> Array:
            along = points.real
            for k, pivot in reversed(list(enumerate(pivots))):
                beyond = along > pivot.real + 1e-9
                folded = np.where(beyond, 2 * pivot - points, points)
                for at in np.flatnonzero(np.diff(beyond))[: int(line)]:
                    last = points[at + int(beyond[at])]
                    half = np.exp(1j * np.pi * np.linspace(0, (-1) ** k, 33))
                    turn = (complex(pivot.real, last.imag) - pivot) * half
                    folded = np.insert(folded, at + 1, pivot + turn[:: -1 if beyond[at] else 1])
                    along = np.insert(along, at + 1, np.full(len(turn), pivot.real))
                points = folded
            return np.conj(self._turned(points))

        loops = [
            self.spots[box] - 1j * (_LOOP + (self.sizes[box] + label).imag / 2)
            for box, label in self.loops.items()
        ]
        spots = shown(np.r_[self.spots[: count + labels], loops])
        sizes = self._turned(np.r_[self.sizes[: count + labels], list(self.loops.values())])
        lines = [(shown(points, line=True), head) for points, head in self.lines]
        every = np.concatenate([spots - sizes / 2, spots + sizes / 2, *(line for line, _ in lines)])
        low = complex(every.real.min(), every.imag.min()) - (0.08 + 0.08j)
        high = complex(every.real.max(), every.imag.max()) + (0.08 + 0.08j)
        return Layout(spots[:count], sizes[:count], spots[count:], lines, low, high), turning
