"""The operators that only pick and arrange entries."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from certify.frontends.networks.tensors import Tensor, constant, moved, require_small


def reshape(x: Tensor, shape: Tensor, *, allowzero: int) -> Any:
    lengths = [length or (0 if allowzero else x.shape[axis]) for axis, length in enumerate(constant(shape).tolist())]
    return moved(x, lambda array: array.reshape(lengths))


def flatten(x: Tensor, *, axis: int) -> Any:
    return moved(x, lambda array: array.reshape(math.prod(array.shape[:axis]), -1))


def with_axes(change: Callable[..., Any]) -> Callable[..., Any]:
    def rule(x: Tensor, given: Any = None, *, axes: Any) -> Any:
        chosen = axes if given is None else given
        return moved(x, lambda array: change(array, chosen if chosen is None else tuple(constant(chosen).flat)))

    return rule


def gather(x: Tensor, indices: Tensor, *, axis: int) -> Any:
    require_small([math.prod(x.shape) // x.shape[axis], constant(indices).size])
    return moved(x, lambda array: np.take(array, constant(indices), axis))


def sliced(x: Tensor, *given: Any, starts: Any, ends: Any, axes: Any) -> Any:
    lists = [None if each is None else constant(each).tolist() for each in given] or [starts, ends, axes]
    starts, ends, axes, steps = [*lists, None, None][:4]
    index = [slice(None)] * len(x.shape)
    for axis, *part in zip(axes or range(len(starts)), starts, ends, steps or [1] * len(starts), strict=True):
        index[axis] = slice(*part)
    return moved(x, lambda array: array[tuple(index)])


def split(x: Tensor, given: Any = None, *, axis: int, split: Any, num_outputs: Any, count: int) -> list[Any]:
    """Into `count` parts. Unless their lengths are given, all but the last have the same."""
    length, lengths = x.shape[axis], split if given is None else constant(given).tolist()
    if lengths and sum(lengths) != length:
        raise ValueError(f"parts of {lengths} for a length of {length}")
    ends = np.cumsum([0, *(lengths or [-(-length // count)] * count)]).tolist()
    return [sliced(x, starts=[ends[part]], ends=[ends[part + 1]], axes=[axis]) for part in range(count)]


def expand(x: Tensor, shape: Tensor) -> Any:
    return moved(x, lambda array: np.broadcast_to(array, np.broadcast_shapes(array.shape, tuple(constant(shape)))))


def tile(x: Tensor, repeats: Tensor) -> Any:
    require_small([*x.shape, *constant(repeats).tolist()])
    return moved(x, lambda array: np.tile(array, constant(repeats)))


def aligned(array: Any, rank: int, axis: int) -> Any:
    """Before operator set 7, the second operand of a broadcast starts at an axis, rather than ending at the last."""
    return array.reshape(array.shape + (1,) * (rank - axis % rank - array.ndim))
