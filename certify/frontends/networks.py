"""A dense network from an ONNX file, as one term. Its weights keep their exact values, and nothing is rounded."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import reduce
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import onnx
from google.protobuf.message import DecodeError

from certify.frontends.terms import Term, array_term, entry_term, term_of
from certify.problem import limits
from certify.problem.errors import InputError, TooLarge
from certify.problem.tables import at

Shape = tuple[int, ...]
Options = dict[str, Any]
_ZERO, _ONE = Term("0"), Term("1")
_REALS = (onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE)
_SINCE = {"Dropout": 7, "BatchNormalization": 7, "Selu": 6}  # in older operator sets, their defaults were others


class Signal(NamedTuple):
    """A tensor that depends on the input. At most one of its axes is longer than 1, and its term is a vector."""

    term: Term
    shape: Shape


Tensor = Signal | np.ndarray[Any, Any]


def _exact(value: float) -> Term:
    if not math.isfinite(value):
        raise InputError(f"a weight is {value}")
    return term_of(Fraction(value))


def _leaky(x: Term, slope: Term) -> Term:
    return Term("+", Term("*", slope, x), Term("*", Term("-", _ONE, slope), Term("relu", x)))


def _elu(x: Term, alpha: Term) -> Term:
    return Term("+", Term("relu", x), Term("*", alpha, Term("-", Term("exp", Term("min", x, _ZERO)), _ONE)))


def _clipped_line(x: Term, alpha: Term, beta: Term) -> Term:
    return Term("clip", Term("+", Term("*", alpha, x), beta), _ZERO, _ONE)


def _folding(word: str) -> Callable[..., Term]:
    return lambda *terms: reduce(lambda left, right: Term(word, left, right), terms)


def _calling(word: str) -> Callable[..., Term]:
    return lambda x: Term(word, x)


# An operator that acts entry by entry: its term, given its inputs and then these attributes, with their defaults.
_ENTRYWISE: dict[str, tuple[Callable[..., Term], Options]] = {
    **{
        name: (_calling(name.lower()), {})
        for name in ("Relu", "Tanh", "Sigmoid", "Softplus", "Abs", "Exp", "Sin", "Cos")
    },
    **{name: (_folding(word), {}) for name, word in zip(("Add", "Sub", "Mul", "Div"), "+-*/", strict=True)},
    "Min": (_folding("min"), {}),
    "Max": (_folding("max"), {}),
    "Neg": (_calling("-"), {}),
    "Softsign": (lambda x: Term("/", x, Term("+", _ONE, Term("abs", x))), {}),
    "PRelu": (_leaky, {}),
    "LeakyRelu": (_leaky, {"alpha": 0.01}),
    "Elu": (_elu, {"alpha": 1.0}),
    "Selu": (lambda x, alpha, gamma: Term("*", gamma, _elu(x, alpha)), {"alpha": 1.6732632423, "gamma": 1.0507009874}),
    "HardSigmoid": (_clipped_line, {"alpha": 0.2, "beta": 0.5}),
}


def _signal(term: Term, shape: Shape) -> Signal:
    if sum(length != 1 for length in shape) > 1 or 0 in shape:
        raise InputError(f"it gives a tensor of the shape {shape}, but a dense network passes on vectors")
    return Signal(term, shape)


def _entrywise(rule: Callable[..., Term], *tensors: Tensor) -> Signal:
    shape = _signal(_ZERO, np.broadcast_shapes(*(each.shape for each in tensors))).shape

    def term(tensor: Tensor) -> Term:
        spread = math.prod(tensor.shape) < math.prod(shape)
        if isinstance(tensor, Signal):
            return entry_term(tensor.term, 0) if spread else tensor.term
        if tensor.dtype.kind in "iub":
            raise InputError("it computes with integers, whose quotients are rounded and whose sums may wrap")
        return _exact(tensor.item()) if spread else _weights(tensor.ravel())

    return Signal(rule(*map(term, tensors)), shape)


def _weights(array: np.ndarray[Any, Any]) -> Term:
    return array_term(np.vectorize(_exact, [object])(array.astype(object)))


def _matmul(left: Tensor, right: Tensor) -> Signal:
    if isinstance(left, Signal) and not isinstance(right, Signal) and right.ndim <= 2:
        signal, matrix = left, np.atleast_2d(right.T)
    elif isinstance(right, Signal) and not isinstance(left, Signal) and left.ndim <= 2:
        signal, matrix = right, np.atleast_2d(left)
    else:
        raise InputError("a dense layer multiplies its input by a matrix of weights")
    shape = np.matmul(np.zeros(left.shape), np.zeros(right.shape)).shape
    if matrix.shape[1] != math.prod(signal.shape):
        raise InputError(f"the shapes {left.shape} and {right.shape} are not those of a dense layer")
    return _signal(Term("@", _weights(matrix), signal.term), shape)


def _gemm(
    a: Tensor, b: Tensor, c: Tensor | None = None, *, alpha: float, beta: float, transA: int, transB: int
) -> Signal:
    def scaled(tensor: Tensor, factor: float) -> Tensor:
        return tensor if factor == 1 else _entrywise(lambda x: Term("*", _exact(factor), x), tensor)

    a, b = (_reshaped(each, np.transpose) if turned else each for each, turned in ((a, transA), (b, transB)))
    product = scaled(_matmul(a, b), alpha)
    return _entrywise(_folding("+"), product, *([] if c is None else [scaled(c, beta)]))


def _reshaped(tensor: Tensor, change: Callable[[Any], Any]) -> Tensor:
    """No change of shape can reorder the entries of a vector."""
    return _signal(tensor.term, change(np.zeros(tensor.shape)).shape) if isinstance(tensor, Signal) else change(tensor)


def _constant(tensor: Any) -> np.ndarray[Any, Any]:
    if isinstance(tensor, Signal):
        raise InputError("this takes a constant where the file has a computed value")
    return np.asarray(tensor)


def _reshape(x: Tensor, shape: Tensor, *, allowzero: int) -> Tensor:
    lengths = [length or (0 if allowzero else x.shape[axis]) for axis, length in enumerate(_constant(shape).tolist())]
    return _reshaped(x, lambda array: array.reshape(lengths))


def _with_axes(change: Callable[..., Any]) -> Callable[..., Tensor]:
    def rule(x: Tensor, given: Any = None, *, axes: Any) -> Tensor:
        chosen = axes if given is None else given
        return _reshaped(x, lambda array: change(array, chosen if chosen is None else tuple(_constant(chosen))))

    return rule


def _clip(x: Tensor, low: Any = None, high: Any = None, **older: Any) -> Tensor:
    for word, given, attribute, no_bound in (("max", low, "min", -np.inf), ("min", high, "max", np.inf)):
        bound = older[attribute] if given is None else given
        if bound is not None and (_constant(bound) != no_bound).any():
            x = _entrywise(_folding(word), x, _constant(bound))
    return x


def _normalised(x: Tensor, *statistics: Tensor, epsilon: float, momentum: float) -> Signal:
    def rule(x: Term, scale: Term, bias: Term, mean: Term, variance: Term) -> Term:
        spread = Term("sqrt", Term("+", variance, _exact(epsilon)))
        return Term("+", Term("*", Term("/", scale, spread), Term("-", x, mean)), bias)

    return _entrywise(rule, x, *(_constant(each).reshape(-1, *[1] * (len(x.shape) - 2)) for each in statistics))


def _cast(x: Tensor, *, to: int, saturate: int) -> Tensor:
    if not isinstance(x, Signal):
        return x.astype(onnx.helper.tensor_dtype_to_np_dtype(to))
    if to not in _REALS:
        raise InputError("it rounds a computed value to a coarse type")
    return x


def _dropout(x: Tensor, _ratio: Any = None, training: Any = None, **_: Any) -> Tensor:
    if training is not None and _constant(training).any():
        raise InputError("it drops values at random; export the network in evaluation mode")
    return x


def _flatten(x: Tensor, *, axis: int) -> Tensor:
    return _reshaped(x, lambda array: array.reshape(math.prod(array.shape[:axis]), -1))


# Any other operator: its rule, and the attributes that it knows, with their defaults.
_OTHERS: dict[str, tuple[Callable[..., Tensor], Options]] = {
    "Gemm": (_gemm, {"alpha": 1.0, "beta": 1.0, "transA": 0, "transB": 0}),
    "MatMul": (_matmul, {}),
    "Clip": (_clip, {"min": None, "max": None}),
    "BatchNormalization": (_normalised, {"epsilon": 1e-5, "momentum": 0.9}),
    "Constant": (lambda *, value: _array(value), {"value": None}),
    "Identity": (lambda x: x, {}),
    "Dropout": (_dropout, {"ratio": None, "seed": None}),
    "Cast": (_cast, {"to": None, "saturate": 1}),
    "Flatten": (_flatten, {"axis": 1}),
    "Reshape": (_reshape, {"allowzero": 0}),
    "Squeeze": (_with_axes(np.squeeze), {"axes": None}),
    "Unsqueeze": (_with_axes(np.expand_dims), {"axes": None}),
    "Transpose": (lambda x, *, perm: _reshaped(x, lambda array: array.transpose(perm)), {"perm": None}),
}
OPERATORS = sorted({*_ENTRYWISE, *_OTHERS})


def _array(tensor: Any) -> np.ndarray[Any, Any]:
    if math.prod(tensor.dims) > limits.WEIGHTS:
        raise TooLarge(f"a tensor has more weights than the limit of {limits.WEIGHTS:,}")
    return onnx.numpy_helper.to_array(tensor)


def _applied(node: Any, inputs: list[Any]) -> Tensor:
    if node.op_type == "BatchNormalization" and any(node.output[1:]):
        raise InputError("it uses the statistics of its batch; export the network in evaluation mode")
    _, defaults = (_ENTRYWISE | _OTHERS)[node.op_type]
    # An attribute is a single-precision number, and so is its default.
    options = {name: float(np.float32(each)) if isinstance(each, float) else each for name, each in defaults.items()}
    for attribute in node.attribute:
        value = onnx.helper.get_attribute_value(attribute)
        if attribute.name in defaults:
            options[attribute.name] = value
        elif (attribute.name, value) not in (("training_mode", 0), ("spatial", 1)):
            raise InputError(f"its attribute {attribute.name!r} is not supported")
    if node.op_type in _OTHERS:
        return _OTHERS[node.op_type][0](*inputs, **options)
    rule = _ENTRYWISE[node.op_type][0]
    return _entrywise(lambda *terms: rule(*terms, *map(_exact, options.values())), *inputs)


class Layers:
    """A checked graph. Calling it on the term of a vector of `inputs` gives that of a vector of `outputs`."""

    def __init__(self, path: str | PathLike[str]) -> None:
        with at(str(path)):
            self._graph = graph = _loaded(path).graph
            self._constants = {each.name: _array(each) for each in graph.initializer}
            if sum(each.size for each in self._constants.values()) > limits.WEIGHTS:
                raise TooLarge(f"the network has more weights than the limit of {limits.WEIGHTS:,}")
            free = [each for each in graph.input if each.name not in self._constants]
            for what, found in (("input", free), ("output", graph.output)):
                if len(found) != 1:
                    raise InputError(f"expected one {what}, but it has {[each.name for each in found]}")
            self._input, self._shape = free[0].name, _input_shape(free[0])
            self.inputs, axes = math.prod(self._shape), free[0].type.tensor_type.shape.dim
            self._batched = bool(axes) and axes[0].dim_value > self._shape[0]  # so it never runs on one point alone
            self.outputs = math.prod(self._run(Term("x")).shape)

    def __call__(self, vector: Term) -> Term:
        return self._run(vector).term

    def _run(self, vector: Term) -> Signal:
        values: dict[str, Tensor] = {**self._constants, self._input: Signal(vector, self._shape)}
        for number, node in enumerate(self._graph.node):
            with at(f"{node.op_type} (node {node.name or number})"):
                try:
                    values[node.output[0]] = _applied(node, [values[name] if name else None for name in node.input])
                except InputError:
                    raise
                except (ValueError, TypeError, LookupError, AttributeError) as error:
                    raise InputError(f"its inputs do not fit it ({error})") from None
                if self._batched and isinstance(made := values[node.output[0]], Signal) and made.shape[:1] > (1,):
                    raise InputError("it may mix the points of its batch; export the network with a batch of 1")
        if not isinstance(result := values.get(self._graph.output[0].name), Signal):
            raise InputError("the output does not depend on the input")
        return result


def _loaded(path: str | PathLike[str]) -> Any:
    try:
        model = onnx.load(path, format="protobuf")
        names = (
            ".".join([node.domain] * (node.domain not in ("", "ai.onnx")) + [node.op_type]) for node in model.graph.node
        )
        if unknown := sorted(set(names).difference(OPERATORS)):
            raise InputError(f"it uses {', '.join(unknown)}, but only dense layers and their activations can be read")
        onnx.checker.check_model(model)
        version = min((each.version for each in model.opset_import if each.domain in ("", "ai.onnx")), default=1)
        if old := sorted({node.op_type for node in model.graph.node if version < _SINCE.get(node.op_type, 0)}):
            raise InputError(f"{old[0]} is read from operator set {_SINCE[old[0]]} on, but the file has {version}")
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}") from None
    except InputError:
        raise
    except (DecodeError, ValueError, onnx.checker.ValidationError) as error:
        raise InputError(f"not a valid ONNX file: {' '.join(str(error).split())}") from None
    return model


def _input_shape(value: Any) -> Shape:
    """The shape for one point. An axis that is left open is the batch, and so is the first if another is long."""
    tensor = value.type.tensor_type
    first, *rest = [axis.dim_value for axis in tensor.shape.dim] or [1]
    if tensor.elem_type not in (*_REALS, onnx.TensorProto.FLOAT16) or not all(rest):
        raise InputError(f"the input {value.name!r} must hold real numbers, and have a fixed length")
    shape = _signal(_ZERO, (1 if not first or math.prod(rest) > 1 else first, *rest)).shape
    if math.prod(shape) > limits.VARIABLES:
        raise TooLarge(f"the input is longer than the limit of {limits.VARIABLES}")
    return shape
