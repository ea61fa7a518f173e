"""Midpoint-radius arithmetic for long orbits of few points, and for states that lie in an ellipsoid.

Like operations at the same depth run as one array operation. So a value that may be undefined can make the other
outputs of that same point unknown too.
"""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from certify.arithmetic.balls import Ball, Balls
from certify.arithmetic.rounding import TINY, Floats, error_of, margin_for, nearest, require_nearest_rounding
from certify.arithmetic.steps import Affine, Step
from certify.certificate.core_test import stored
from certify.problem.graph import Graph, Node

_REGISTERS = 2**17  # steps times points in one block, which then stays in the cache
_FEWEST = 256  # points in a block, to pay for numpy's calls


class Layers:
    """Encloses some nodes. The first `states` variables may be confined to an ellipsoid."""

    def __init__(self, graph: Graph, outputs: Sequence[int], states: int) -> None:
        steps, places = graph.program(outputs)
        kinds: list[tuple[int, str, int]] = []
        for op, args, index, _, _ in steps:
            kinds.append((1 + max((kinds[arg][0] for arg in args), default=-1), op, index if op == "pow" else 0))
        order = sorted(range(len(steps)), key=kinds.__getitem__)
        register = {place: row for row, place in enumerate(order)}
        self._count, self._outputs = len(steps), [register[place] for place in places]
        self._layers: list[tuple[slice, Any]] = []
        for (depth, op, exponent), members in groupby(order, key=kinds.__getitem__):
            rows = [register[place] for place in members]
            nodes = [steps[order[row]] for row in rows]
            if op == "sum":
                layer: Any = _Sums(nodes, register, steps if depth == 1 else (), states)
            else:
                sources = np.array([[register[arg] for arg in node.args] for node in nodes], int).T
                inputs: Any = [node.index for node in nodes] if op == "var" else exponent
                layer = Step(0, op, (), inputs, Affine(())), sources
            self._layers.append((slice(rows[0], rows[-1] + 1), layer))

    def __call__(self, centre: Floats, radius: Floats, shape: Floats | None = None) -> tuple[Floats, Floats]:
        """Centres and radii. The radii of the states must bound the shapes. An unknown value has the radius inf."""
        require_nearest_rounding()
        count = centre.shape[1]
        centres, radii = np.empty((2, len(self._outputs), count))
        block = max(_REGISTERS // max(self._count, 1), _FEWEST)
        with np.errstate(all="ignore"):
            for start in range(0, count, block):
                part = slice(start, start + block)
                values = self._run(centre[:, part], radius[:, part], None if shape is None else shape[part])
                centres[:, part], radii[:, part] = values.centre[self._outputs], values.radius[self._outputs]
            lost = ~(radii < np.inf)
        centres[lost], radii[lost] = 0.0, np.inf
        return centres, radii

    def _run(self, centre: Floats, radius: Floats, shape: Floats | None) -> Ball:
        balls, values = Balls(centre, radius, 0), Ball(*np.empty((3, self._count, centre.shape[1])))
        for rows, layer in self._layers:
            if isinstance(layer, _Sums):
                result = layer(values, radius, shape, balls.spare)
            else:
                step, sources = layer
                result = balls.evaluate(step, [Ball(*(part[each] for part in values)) for each in sources])
            values.centre[rows], values.size[rows], values.radius[rows] = result
        return values


class _Sums:
    """A layer of sums, as a matrix. The first layer, which is given the `steps`, has the sums of variables."""

    def __init__(self, nodes: Sequence[Node], register: dict[int, int], steps: Sequence[Node], states: int) -> None:
        sources = sorted({arg for node in nodes for arg in node.args})
        self.sources, column = np.array([register[arg] for arg in sources], int), {s: k for k, s in enumerate(sources)}
        terms = [(row, column[arg]) for row, node in enumerate(nodes) for arg in node.args]
        places, shape = tuple(np.array(terms, int).reshape(-1, 2).T), (len(nodes), len(sources))
        weights = np.array([nearest(weight) for node in nodes for weight in node.weights])
        longest = max(len(node.args) for node in nodes)
        # A term is rounded as a weight, as a product and in each sum. Adding a zero rounds nothing.
        self.error = error_of(longest + 4)
        self.weights = stored(weights, places, shape)
        self.sizes = stored(np.maximum(np.abs(weights), TINY) * margin_for(longest + 8), places, shape)
        self.offsets = np.array([[nearest(node.offset)] for node in nodes])
        self.floors = np.abs(self.offsets) * error_of(longest + 8) + TINY
        self.states = [
            k for k, arg in enumerate(sources) if steps and steps[arg].op == "var" and steps[arg].index < states
        ]
        self.forms = np.zeros((states, len(nodes) if self.states else 0))
        for k in self.states:
            self.forms[steps[sources[k]].index] = self.weights @ np.eye(1, len(sources), k)[0]

    def __call__(self, values: Ball, radius: Floats, shape: Floats | None, spare: float) -> Ball:
        centre = self.weights @ values.centre[self.sources] + self.offsets
        sizes, radii = values.size[self.sources], values.radius[self.sources]
        if shape is None or not self.states:
            total = self.sizes @ (sizes * self.error + radii)
        else:
            slack = (sizes + radii) * self.error
            radii[self.states] = 0.0
            total = self.sizes @ (slack + radii) + self._across(radius, shape)
        size = np.abs(centre)
        return Ball(centre, size, (total + size * spare + self.floors) * margin_for(4))

    def _across(self, radius: Floats, shape: Floats) -> Floats:
        """The most that the states' part of each sum moves on the ellipsoid. |Q_ij| <= r_i·r_j bounds the rounding."""
        states = len(self.forms)
        turned = (shape.reshape(-1, states) @ self.forms).reshape(len(shape), states, -1)
        reach = np.abs(self.forms.T) @ radius[:states]
        squares = np.abs(np.einsum("pir,ir->rp", turned, self.forms)) + reach * reach * error_of(4 * states + 8)
        return np.asarray(np.sqrt(squares + TINY) * margin_for(4))
