"""The first half of laying out a diagram: which layer each thing is in, and its order there.

This is layered graph drawing, after Sugiyama, Tagawa and Toda (1981). Boxes take the even layers
and the labels of arrows the odd ones. An arrow gets a dummy node in each layer that it passes, so
it can meet no box and no other label. Sizes are in inches, as ``width + 1j * height``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gemspy._basics.arrays import Array, Index

#: The search for an order starts afresh at most so often, and so that it visits at most so many
#: nodes in all.
_MOST_STARTS = 20
_NODE_BUDGET = 4000
#: The passes forwards and back through the layers, from each start.
_PASSES = 4


@dataclass(frozen=True)
class Box:
    """A box of the diagram."""

    size: complex
    #: The size of the label of its arrow to itself, or None if it has no such arrow.
    loop_label: complex | None = None
    #: Whether it goes in the last layer, and not as early as it can.
    last: bool = False


@dataclass(frozen=True)
class Link:
    """Arrows from some boxes that meet at one label, and go on to a target.

    Boxes are given by position. The sources must all come before the target, or all after it.
    """

    sources: tuple[int, ...]
    target: int
    label_size: complex


class LayeredGraph:
    """Boxes and links as a graph whose edges join only neighbouring layers, with few crossings.

    The nodes are numbered with the boxes first, then the links' labels, and then the dummy nodes.
    """

    def __init__(self, boxes: Sequence[Box], links: Sequence[Link]) -> None:
        self.boxes = boxes
        self.links = links
        #: The layer of each node.
        self.layer_of = _box_layers(boxes, links)
        for link in links:
            source_layers = [self.layer_of[source] for source in link.sources]
            forward = link.sources[0] < link.target
            self.layer_of.append(max(source_layers) + 1 if forward else min(source_layers) - 1)
        #: The nodes along each line, from a source to a label or from a label to its target.
        self.paths: list[list[int]] = []
        for label, link in enumerate(links, len(boxes)):
            for source in link.sources:
                self._add_path(source, label)
            self._add_path(label, link.target)
        steps = [step for path in self.paths for step in pairwise(path)]
        edges = [sorted(step, key=self.layer_of.__getitem__) for step in steps]
        #: With shape (edges, 2), path by path. The node in the earlier layer is first.
        self.edges: Index = np.array(edges, np.intp).reshape(-1, 2)

        layer_of = np.array(self.layer_of)
        last_layer = layer_of.max()
        layers = [np.flatnonzero(layer_of == k) for k in range(last_layer + 1)]
        edges_after = [self.edges[layer_of[self.edges[:, 0]] == k] for k in range(last_layer)]
        #: The position of each node within its layer.
        self.position = _order_with_few_crossings(layers, edges_after)
        #: The nodes of each layer, in order.
        self.layers = [layer[np.argsort(self.position[layer])] for layer in layers]

    def _add_path(self, start: int, end: int) -> None:
        """Join two nodes, through a new dummy node in each layer between them."""
        step = 1 if self.layer_of[start] < self.layer_of[end] else -1
        passed = range(self.layer_of[start] + step, self.layer_of[end], step)
        dummies = range(len(self.layer_of), len(self.layer_of) + len(passed))
        self.paths.append([start, *dummies, end])
        self.layer_of.extend(passed)


def _box_layers(boxes: Sequence[Box], links: Sequence[Link]) -> list[int]:
    """Each box's layer: the first even one after all the earlier boxes that are linked to it."""
    earlier: list[list[int]] = [[] for _ in boxes]
    later: list[list[int]] = [[] for _ in boxes]
    for link in links:
        for source in link.sources:
            first, second = sorted((source, link.target))
            earlier[second].append(first)
            later[first].append(second)
    layers: list[int] = []
    for others in earlier:
        layers.append(max((layers[other] + 2 for other in others), default=0))
    layers = [max(layers) if box.last else layer for box, layer in zip(boxes, layers, strict=True)]
    # A box with nothing before it moves up to its nearest successor, which shortens its arrows.
    for box in reversed(range(len(boxes))):
        if later[box] and not earlier[box]:
            layers[box] = min(layers[other] for other in later[box]) - 2
    return layers


def _order_with_few_crossings(layers: Sequence[Index], edges_after: Sequence[Index]) -> Array:
    """Each node's position in its layer. ``edges_after[k]`` are the edges from layer k to the next.

    This is the barycentre heuristic, from several starting orders. It keeps the order with the
    fewest crossings that it meets, which need not be the fewest possible.
    """
    count = sum(len(layer) for layer in layers)
    forwards = [(edges, layers[k + 1]) for k, edges in enumerate(edges_after)]
    backwards = [(edges[:, ::-1], layers[k]) for k, edges in enumerate(edges_after)]
    sweep = forwards + backwards[::-1]
    rng = np.random.default_rng(0)
    best = np.arange(count, dtype=float)
    fewest = np.inf
    for attempt in range(max(min(_NODE_BUDGET // count, _MOST_STARTS), 1)):
        position = (rng.permutation(count) if attempt else np.arange(count)).astype(float)
        for layer in layers:
            position[layer[np.argsort(position[layer])]] = np.arange(len(layer))
        for _ in range(_PASSES):
            for edges, layer in sweep:
                _sort_by_barycentre(position, layer, edges)
            crossings = sum(_crossings(position, edges) for edges in edges_after)
            if crossings < fewest:
                best = position.copy()
                fewest = crossings
            if not fewest:
                return best
    return best


def _sort_by_barycentre(position: Array, layer: Index, edges: Index) -> None:
    """Reorder a layer by the mean position of each node's neighbours. `edges` end in the layer."""
    neighbours, nodes = edges.T
    total = np.bincount(nodes, position[neighbours], len(position))[layer]
    degree = np.bincount(nodes, minlength=len(position))[layer]
    barycentre = np.where(degree > 0, total / np.maximum(degree, 1), position[layer])
    position[layer[np.lexsort((position[layer], barycentre))]] = np.arange(len(layer))


def _crossings(position: Array, edges: Index) -> int:
    """How many pairs cross, of the edges between two neighbouring layers."""
    start, end = position[edges].T
    return int(np.sum((start[:, None] < start) & (end[:, None] > end)))
