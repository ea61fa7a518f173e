"""The table of ONNX's operators, with their attributes, and how one node is applied."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import onnx

from certify.frontends.networks import layers, shapes
from certify.frontends.networks.tensors import (
    ONE,
    ZERO,
    Array,
    Signal,
    Tensor,
    constant,
    entrywise,
    exact,
    joined,
    moved,
    require_small,
)
from certify.frontends.terms import Term
from certify.problem.errors import InputError

Options = dict[str, Any]
REALS = (onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE)
SINCE = {"Selu": 6}  # in older operator sets, its defaults were others
NUMPY_BROADCASTS = 7  # the operator set from which tensors broadcast as in numpy, and `is_test` is gone
_LARGEST_LENGTH = 2**31  # below this, sums and products of lengths cannot wrap
_ON_LENGTHS: Options = {"Add": np.add, "Sub": np.subtract, "Mul": np.multiply, "Div": lambda a, b: np.trunc(a / b)}
_SAME = ("Relu", "Tanh", "Sigmoid", "Softplus", "Abs", "Exp", "Sin", "Cos", "Tan", "Atan", "Log", "Sqrt", "Sign")
_NO_EFFECT = [("training_mode", 0), ("spatial", 1), ("is_test", 1)]


def _leaky(x: Term, slope: Term) -> Term:
    return Term("+", Term("*", slope, x), Term("*", Term("-", ONE, slope), Term("relu", x)))


def _elu(x: Term, alpha: Term) -> Term:
    return Term("+", Term("relu", x), Term("*", alpha, Term("-", Term("exp", Term("min", x, ZERO)), ONE)))


def _clipped_line(x: Term, alpha: Term, beta: Term) -> Term:
    return Term("clip", Term("+", Term("*", alpha, x), beta), ZERO, ONE)


def _folding(word: str) -> Callable[..., Term]:
    return lambda *terms: reduce(lambda left, right: Term(word, left, right), terms)


def _calling(word: str) -> Callable[..., Term]:
    return lambda x: Term(word, x)


# An operator that acts entry by entry: its term, given its inputs and then these attributes, with their defaults.
_ENTRYWISE: dict[str, tuple[Callable[..., Term], Options]] = {
    **{name: (_calling(name.lower()), {}) for name in _SAME},
    **{name: (_folding(word), {}) for name, word in zip(("Add", "Sub", "Mul", "Div"), "+-*/", strict=True)},
    "Min": (_folding("min"), {}),
    "Max": (_folding("max"), {}),
    "Sum": (_folding("+"), {}),
    "Reciprocal": (lambda x: Term("/", ONE, x), {}),
    "HardSwish": (lambda x: Term("*", x, _clipped_line(x, Term("1/6"), Term("1/2"))), {}),
    "Mish": (lambda x: Term("*", x, Term("tanh", Term("softplus", x))), {}),
    "Neg": (_calling("-"), {}),
    "Softsign": (lambda x: Term("/", x, Term("+", ONE, Term("abs", x))), {}),
    "PRelu": (_leaky, {}),
    "LeakyRelu": (_leaky, {"alpha": 0.01}),
    "Elu": (_elu, {"alpha": 1.0}),
    "Selu": (lambda x, alpha, gamma: Term("*", gamma, _elu(x, alpha)), {"alpha": 1.6732632423, "gamma": 1.0507009874}),
    "HardSigmoid": (_clipped_line, {"alpha": 0.2, "beta": 0.5}),
}


def _clip(x: Tensor, low: Any = None, high: Any = None, **older: Any) -> Tensor:
    for word, given, attribute, no_bound in (("max", low, "min", -np.inf), ("min", high, "max", np.inf)):
        bound = older[attribute] if given is None else given
        if bound is not None and (constant(bound) != no_bound).any():
            x = entrywise(_folding(word), x, constant(bound))
    return x


def _cast(x: Tensor, *, to: int, saturate: int) -> Tensor:
    if not isinstance(x, Signal):
        return x.astype(onnx.helper.tensor_dtype_to_np_dtype(to))
    if to not in REALS:
        raise InputError("it rounds a computed value to a coarse type")
    return x


def _dropout(x: Tensor, _ratio: Any = None, training: Any = None, **_: Any) -> Tensor:
    if training is not None and constant(training).any():
        raise InputError("it drops values at random; export the network in evaluation mode")
    return x


def _power(x: Tensor, exponent: Tensor) -> Tensor:
    return entrywise(_folding("^"), x, constant(exponent).astype(float))


def _given(*, value: Any, **plain: Any) -> Array:
    if value is not None:
        return array_of(value)
    [(name, numbers)] = [each for each in plain.items() if each[1] is not None]
    return np.array(numbers, np.int64 if "int" in name else np.float32)


def _filled(shape: Tensor, *, value: Any) -> Array:
    require_small(constant(shape).tolist())
    return np.full(constant(shape), np.float32(0) if value is None else array_of(value).flat[0])


def _sum(terms: list[Term]) -> Term:
    return _folding("+")(*terms)


_WINDOW = dict.fromkeys(["kernel_shape", "strides", "dilations", "pads"]) | {"auto_pad": b"NOTSET", "group": 1}
_REDUCTION = {"axes": None, "keepdims": 1, "noop_with_empty_axes": 0}
# Any other operator: its rule, and the attributes that it knows, with their defaults.
_OTHERS: dict[str, tuple[Callable[..., Any], Options]] = {
    "Gemm": (layers.gemm, {"alpha": 1.0, "beta": 1.0, "transA": 0, "transB": 0}),
    "MatMul": (layers.matmul, {}),
    "Conv": (layers.convolution, _WINDOW),
    "BatchNormalization": (layers.normalised, {"epsilon": 1e-5, "momentum": 0.9}),
    "ReduceSum": (layers.reducing(_sum), _REDUCTION),
    "ReduceMean": (layers.reducing(lambda terms: Term("/", _sum(terms), exact(len(terms)))), _REDUCTION),
    "Clip": (_clip, {"min": None, "max": None}),
    "Pow": (_power, {}),
    "Constant": (_given, dict.fromkeys(["value", "value_float", "value_floats", "value_int", "value_ints"])),
    "ConstantOfShape": (_filled, {"value": None}),
    "Identity": (lambda x: x, {}),
    "Dropout": (_dropout, {"ratio": None, "seed": None}),
    "Cast": (_cast, {"to": None, "saturate": 1}),
    "Shape": (lambda x, *, start, end: np.array(x.shape[start:end], np.int64), {"start": 0, "end": None}),
    "Flatten": (shapes.flatten, {"axis": 1}),
    "Reshape": (shapes.reshape, {"allowzero": 0}),
    "Squeeze": (shapes.with_axes(np.squeeze), {"axes": None}),
    "Unsqueeze": (shapes.with_axes(np.expand_dims), {"axes": None}),
    "Transpose": (lambda x, *, perm: moved(x, lambda array: array.transpose(perm)), {"perm": None}),
    "Concat": (lambda *parts, axis: joined(parts, axis), {"axis": 1}),
    "Split": (shapes.split, {"axis": 0, "split": None, "num_outputs": None}),
    "Slice": (shapes.sliced, dict.fromkeys(["starts", "ends", "axes"])),
    "Gather": (shapes.gather, {"axis": 0}),
    "Expand": (shapes.expand, {}),
    "Tile": (shapes.tile, {}),
}
OPERATORS = sorted({*_ENTRYWISE, *_OTHERS})


def array_of(tensor: Any) -> Array:
    require_small(tensor.dims)
    try:
        return np.asarray(onnx.numpy_helper.to_array(tensor))
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"not a valid ONNX file: the tensor {tensor.name!r} is damaged ({error})") from None


def applied(node: Any, inputs: list[Any], version: int) -> list[Tensor]:
    """The node's outputs, in this operator set."""
    op, given = node.op_type, {each.name: onnx.helper.get_attribute_value(each) for each in node.attribute}
    old = version < NUMPY_BROADCASTS
    if op == "BatchNormalization" and (any(node.output[1:]) or (old and not given.get("is_test"))):
        raise InputError("it uses the statistics of its batch; export the network in evaluation mode")
    if op == "Dropout" and old and not given.get("is_test"):
        raise InputError("it drops values at random; export the network in evaluation mode")
    if old and (given.pop("broadcast", 0) or op == "PRelu") and op != "Gemm":
        axis = given.pop("axis", 1 if op == "PRelu" and len(inputs[1].shape) == 1 else None)
        if axis is not None:
            inputs = [inputs[0], moved(inputs[1], lambda array: shapes.aligned(array, len(inputs[0].shape), axis))]
    _, defaults = (_ENTRYWISE | _OTHERS)[op]
    # An attribute is a single-precision number, and so is its default.
    options: Options = {
        name: float(np.float32(each)) if isinstance(each, float) else each for name, each in defaults.items()
    }
    for name, value in given.items():
        if name in defaults:
            options[name] = value
        elif (name, value) not in _NO_EFFECT:
            raise InputError(f"its attribute {name!r} is not supported")
    if op == "Split":
        return shapes.split(*inputs, **options, count=len(node.output))
    if op in _OTHERS:
        return [_OTHERS[op][0](*inputs, **options)]
    if op in _ON_LENGTHS and all(map(_holds_lengths, inputs)) and (op != "Div" or inputs[1].all()):
        return [np.asarray(_ON_LENGTHS[op](*inputs), np.int64)]
    return [entrywise(lambda *terms: _ENTRYWISE[op][0](*terms, *map(exact, options.values())), *inputs)]


def _holds_lengths(tensor: Tensor) -> bool:
    if isinstance(tensor, Signal) or tensor.dtype != np.int64 or tensor.ndim > 1:
        return False
    return bool((abs(tensor.astype(float)) < _LARGEST_LENGTH).all())
