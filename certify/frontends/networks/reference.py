"""A network's values by onnx's own evaluator, to compare our reading with."""

import math
from functools import cache
from typing import Any

import numpy as np
import onnx
from onnx import helper
from onnx.reference import ReferenceEvaluator
from onnx.reference.op_run import OpRun

from certify.frontends.comparison import Reading, require_same
from certify.frontends.networks.model import MIXED_BATCH, Model, declared_shape
from certify.frontends.networks.operators import NUMPY_BROADCASTS
from certify.frontends.networks.shapes import aligned
from certify.frontends.networks.tensors import Array
from certify.problem.errors import InputError, TooLarge

REACH = 2  # of the sample points, since inputs are usually scaled to about 1
LARGEST_BATCH = 100_000
SINGLE, HALF = 1e-5, 1e-2  # the error of a long sum in either precision


def require_same_network(model: Model, reading: Reading) -> None:
    types = {each.name: helper.tensor_dtype_to_np_dtype(each.type.tensor_type.elem_type) for each in model.free}
    ends = np.cumsum([math.prod(shape) for shape in model.shapes.values()])
    rng, evaluator = np.random.default_rng(0), cache(lambda: _evaluator(model))
    if model.batch > LARGEST_BATCH:
        raise TooLarge(f"its batch is beyond the limit of {LARGEST_BATCH:,}; export the network with a batch of 1")

    def run(point: Array, names: list[str], place: int) -> Any:
        """The point has this place in a batch of others."""
        batch = rng.uniform(-REACH, REACH, (model.batch, model.inputs))
        batch[place] = point
        parts = zip(model.shapes.items(), np.split(batch, ends[:-1], 1), strict=True)
        feeds = {name: part.reshape(-1, *shape[1:]).astype(types[name]) for (name, shape), part in parts}
        return evaluator().run(names, feeds)

    def original(point: Array) -> Array:
        place = int(rng.integers(model.batch))
        results = zip(model.chosen, run(point, model.chosen, place), strict=True)
        rows = [each[place] if model.batch > 1 and name in model.computed else each for name, each in results]
        return np.concatenate([np.ravel(row) for row in rows])

    if model.batch > 1:
        try:
            with np.errstate(all="ignore"):
                found = [np.shape(each) for each in run(np.zeros(model.inputs), model.computed, 0)]
        except Exception:  # the evaluator raises almost anything on shapes that do not fit
            raise InputError(MIXED_BATCH) from None
        sizes = [(model.batch, math.prod(model.values[name].shape) * model.batch) for name in model.computed]
        declared = {declared_shape(each)[0] for each in model.free} - {0}
        if [(*shape[:1], math.prod(shape)) for shape in found] != sizes or len(declared) > 1:
            raise InputError(MIXED_BATCH)
    precision = HALF if np.float16 in types.values() else SINGLE
    require_same(reading, original, np.tile([-REACH, REACH], (model.inputs, 1)), "ONNX", precision, precision)


def _evaluator(model: Model) -> Any:
    graph, used = model.proto.graph, {name for node in model.nodes.values() for name in node.input}
    part = helper.make_graph(
        list(model.nodes.values()),
        "part",
        model.free,
        [onnx.ValueInfoProto(name=name) for name in model.chosen],
        [each for each in graph.initializer if each.name in used or each.name in model.chosen],
    )
    own = [_operator("BatchNormalization", _normalised)]
    if model.version < NUMPY_BROADCASTS:
        own += [_operator(name, rule) for name, rule in _OLD.items()]
    elif any(each.op_type == "Gemm" and len(model.values[each.input[0]].shape) > 2 for each in model.nodes.values()):
        own.append(_operator("Gemm", _gemm))  # MATLAB leaves out the Flatten
    return ReferenceEvaluator(part, opsets={"": model.version}, new_ops=own)


def _operator(name: str, rule: Any) -> type:
    """In place of one that the evaluator lacks, or runs otherwise than older operator sets define it."""

    def run(self: Any, *inputs: Array, **_: Any) -> tuple[Array]:
        return (rule(*inputs, **{each.name: helper.get_attribute_value(each) for each in self.onnx_node.attribute}),)

    return type(name, (OpRun,), {"op_domain": "", "_run": run})


def _normalised(x: Array, *statistics: Array, epsilon: float = 1e-5, **_: Any) -> Any:
    scale, bias, mean, variance = (aligned(each, x.ndim, min(1, x.ndim - 1)) for each in statistics)
    return scale * (x - mean) / np.sqrt(variance + epsilon) + bias


def _broadcasting(ufunc: Any) -> Any:
    return lambda a, b, axis=None, **_: ufunc(a, b if axis is None else aligned(b, a.ndim, axis))


def _gemm(a: Array, b: Array, c: Any = 0, alpha: float = 1, beta: float = 1, **given: int) -> Any:
    a = a.reshape(len(a), -1)
    return alpha * (a.T if given.get("transA") else a) @ (b.T if given.get("transB") else b) + beta * c


_ARITHMETIC = {"Add": np.add, "Sub": np.subtract, "Mul": np.multiply, "Div": np.divide, "Pow": np.power}
_OLD = {name: _broadcasting(ufunc) for name, ufunc in _ARITHMETIC.items()} | {
    "Gemm": _gemm,
    "Dropout": lambda x, **_: x,
    "PRelu": lambda x, slope: np.where(x > 0, x, x * (aligned(slope, x.ndim, 1) if slope.ndim == 1 else slope)),
}
