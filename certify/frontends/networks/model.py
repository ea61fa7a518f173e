"""An ONNX file: the part of its graph that the chosen outputs need, and that part as a term."""

import math
from collections.abc import Sequence
from os import PathLike
from typing import Any

import onnx
from google.protobuf.message import DecodeError

from certify.frontends.networks.operators import OPERATORS, REALS, SINCE, applied, array_of
from certify.frontends.networks.tensors import Shape, Signal, Tensor, joined, moved, signal, vector
from certify.frontends.terms import Term
from certify.problem import limits
from certify.problem.errors import InputError, TooLarge
from certify.problem.tables import at

MIXED_BATCH = "it may mix the points of its batch; export the network with a batch of 1"
_DOMAINS = ("", "ai.onnx")
_PICKING = ("Gather", "Slice", "Split")


class Model:
    """A checked graph. Calling it on the term of a vector of `inputs` gives that of a vector of `outputs`."""

    def __init__(self, path: str | PathLike[str], outputs: Sequence[str] | None = None) -> None:
        self.proto = _loaded(path)
        self.version = min((each.version for each in self.proto.opset_import if each.domain in _DOMAINS), default=1)
        graph = self.proto.graph
        self.chosen = [each.name for each in graph.output] if outputs is None else list(outputs)
        self.nodes, needed = _needed(graph, self.chosen)
        _require_known(self.nodes, self.version)
        self._constants = {each.name: array_of(each) for each in graph.initializer if each.name in needed}
        if sum(each.size for each in self._constants.values()) > limits.WEIGHTS:
            raise TooLarge(f"the network has more weights than the limit of {limits.WEIGHTS:,}")
        fixed = {each.name for each in graph.initializer}
        self.free = [each for each in graph.input if each.name not in fixed and (not outputs or each.name in needed)]
        self.shapes = {each.name: _input_shape(each) for each in self.free}
        self.inputs = sum(map(math.prod, self.shapes.values()))
        if self.inputs > limits.VARIABLES:
            raise TooLarge(f"the input is longer than the limit of {limits.VARIABLES}")
        if not self.free:
            raise InputError("the output does not depend on the input")
        # A file with a fixed batch above 1 never runs on one point alone, though we read it so.
        self.batch = max(declared_shape(each)[0] // self.shapes[each.name][0] for each in self.free) or 1
        self.values = self._run(Term("x"))
        if not any(isinstance(self.values[name], Signal) for name in self.chosen):
            raise InputError("the output does not depend on the input")
        self.outputs = sum(math.prod(self.values[name].shape) for name in self.chosen)

    def __call__(self, point: Term) -> Term:
        values = self._run(point)
        return vector(joined([moved(values[name], lambda array: array.ravel()) for name in self.chosen], 0))

    def _run(self, point: Term) -> dict[str, Tensor]:
        values: dict[str, Tensor] = dict(self._constants)
        whole, start = signal(point, (self.inputs,)), 0
        for name, shape in self.shapes.items():
            values[name] = whole._replace(places=whole.places[start : start + math.prod(shape)].reshape(shape))
            start += math.prod(shape)
        computed = set(self.shapes)
        for number, node in self.nodes.items():
            with at(f"{node.op_type} (node {node.name or number})"):
                try:
                    inputs = [values[name] if name else None for name in node.input]
                    results = applied(node, inputs, self.version)
                except InputError:
                    raise
                except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
                    raise InputError(f"its inputs do not fit it ({error})") from None
                if node.op_type != "Shape" and (sources := computed.intersection(node.input)):
                    computed.update(node.output)
                    if self.batch > 1 and _mixes(node, [values[name] for name in sources], results, values):
                        raise InputError(MIXED_BATCH)
                values.update(zip(node.output, results, strict=False))
        self.computed = [name for name in values if name in computed]
        if missing := [name for name in self.chosen if name not in values]:
            raise InputError(f"the output {missing[0]!r} cannot be read")
        return values


def _mixes(node: Any, sources: list[Tensor], results: list[Tensor], values: dict[str, Tensor]) -> bool:
    """Whether a point's result may depend on other points, or on its place among them, in a way that shapes hide."""
    if any(each.shape[:1] > (1,) for each in results) or len({len(each.shape) for each in sources}) > 1:
        return True
    if node.op_type not in _PICKING:
        return False
    given = {each.name: onnx.helper.get_attribute_value(each) for each in node.attribute}
    axes = given.get("axes", [given.get("axis", 0)])
    if node.op_type == "Slice" and any(node.input[3:4]):
        axes = values[node.input[3]]
    return any(axis % len(sources[0].shape) == 0 for axis in axes)


def _loaded(path: str | PathLike[str]) -> Any:
    try:
        return onnx.load(path, format="protobuf")
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}") from None
    except (DecodeError, ValueError, onnx.checker.ValidationError) as error:
        raise InputError(f"not a valid ONNX file: {' '.join(str(error).split())}") from None


def _needed(graph: Any, chosen: Sequence[str]) -> tuple[dict[int, Any], set[str]]:
    """The nodes that the chosen tensors are made of, by their numbers, and the names of all that those take."""
    if not graph.output:
        raise InputError("not a valid ONNX file: it has no output")
    names = [each.name for each in graph.output]
    known = {each.name for each in (*graph.input, *graph.initializer)}
    for node in graph.node:
        if unknown := [name for name in node.input if name and name not in known]:
            raise InputError(
                f"not a valid ONNX file: {node.op_type} takes {unknown[0]!r}, which nothing before it gives"
            )
        if twice := known.intersection(filter(None, node.output)):
            raise InputError(f"not a valid ONNX file: two tensors are named {min(twice)!r}")
        known.update(filter(None, node.output))
    if unknown := [name for name in chosen if not isinstance(name, str) or name not in known]:
        raise InputError(f"it has no output {unknown[0]!r}; its outputs are {', '.join(map(repr, names))}")
    if not chosen:
        raise InputError(f"choose at least one of its outputs: {', '.join(map(repr, names))}")
    needed, nodes = set(chosen), {}
    for number, node in reversed(list(enumerate(graph.node))):
        if needed.intersection(filter(None, node.output)):
            needed.update(node.input)
            nodes[number] = node
    return dict(reversed(nodes.items())), needed


def _require_known(nodes: dict[int, Any], version: int) -> None:
    names = {each.op_type if each.domain in _DOMAINS else f"{each.domain}.{each.op_type}" for each in nodes.values()}
    if unknown := sorted(names.difference(OPERATORS)):
        first = next(node for node in nodes.values() if node.domain not in _DOMAINS or node.op_type in unknown)
        advice = f"; to stop before it, choose the output {first.input[0]!r}" if first.input else ""
        raise InputError(f"it uses {', '.join(unknown)}, which cannot be read{advice}")
    if old := sorted(name for name in names if version < SINCE.get(name, 0)):
        raise InputError(f"{old[0]} is read from operator set {SINCE[old[0]]} on, but the file has {version}")


def declared_shape(value: Any) -> Shape:
    """With 0 for an axis that is left open."""
    return tuple(max(axis.dim_value, 0) for axis in value.type.tensor_type.shape.dim) or (1,)


def _input_shape(value: Any) -> Shape:
    """The shape for one point. An axis that is left open is the batch, and so is the first if another is long."""
    first, *rest = declared_shape(value)
    if value.type.tensor_type.elem_type not in (*REALS, onnx.TensorProto.FLOAT16) or not all(rest):
        raise InputError(f"the input {value.name!r} must hold real numbers, and have a fixed length")
    return (1 if not first or math.prod(rest) > 1 else first, *rest)
