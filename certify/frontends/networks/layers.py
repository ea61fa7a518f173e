"""The operators that multiply by weights or add up entries."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from certify.frontends.networks.tensors import (
    PADDING,
    Signal,
    Tensor,
    by_rows,
    constant,
    entries,
    entrywise,
    exact,
    joined,
    moved,
    require_small,
    signal,
)
from certify.frontends.terms import Term
from certify.problem.errors import InputError

_PLUS = partial(Term, "+")


def matmul(left: Tensor, right: Tensor) -> Tensor:
    if isinstance(left, Signal) and not isinstance(right, Signal) and right.ndim <= 2:
        product: Tensor = by_rows(np.atleast_2d(right.T), left)
        return product if right.ndim == 2 else moved(product, lambda array: array[..., 0])
    if isinstance(right, Signal) and not isinstance(left, Signal) and left.ndim <= 2:
        if len(right.shape) == 1:
            return matmul(right, left.T)
        product = matmul(moved(right, np.matrix_transpose), left.T)
        return moved(product, np.matrix_transpose) if left.ndim == 2 else product
    raise InputError("a dense layer multiplies its input by a matrix of weights")


def gemm(a: Tensor, b: Tensor, c: Any = None, *, alpha: float, beta: float, transA: int, transB: int) -> Tensor:
    def scaled(tensor: Tensor, factor: float) -> Tensor:
        return tensor if factor == 1 else entrywise(partial(Term, "*", exact(factor)), tensor)

    if len(a.shape) > 2:  # MATLAB leaves out the Flatten
        a = moved(a, lambda array: array.reshape(len(array), -1))
    a, b = (moved(each, np.transpose) if turned else each for each, turned in ((a, transA), (b, transB)))
    product = scaled(matmul(a, b), alpha)
    return product if c is None else entrywise(_PLUS, product, scaled(c, beta))


def convolution(
    x: Tensor, kernels: Tensor, bias: Any = None, *, group: int, kernel_shape: Any, **window: Any
) -> Tensor:
    """Each patch of the input goes through a dense layer."""
    kernels = constant(kernels)
    if not isinstance(x, Signal) or x.shape[1] != group * kernels.shape[1]:
        raise ValueError(f"kernels of the shape {kernels.shape} for an input of the shape {x.shape}")
    parts = []
    for matrix, channels in zip(np.split(kernels, group), np.split(x.places, group, 1), strict=True):
        patches = _patches(channels, kernels.shape[2:], **window)
        parts.append(by_rows(matrix.reshape(len(matrix), -1), x._replace(places=patches)))
    result = joined(parts, -1)
    if bias is not None:
        result = entrywise(_PLUS, result, bias)
    return moved(result, lambda array: np.moveaxis(array, -1, 1))


def _patches(places: Any, kernel: Sequence[int], *, strides: Any, dilations: Any, pads: Any, auto_pad: bytes) -> Any:
    """From (batch, channels, *image) to (batch, *positions, the entries of a patch)."""
    rank, image = len(kernel), places.shape[2:]
    strides, dilations, pads = strides or [1] * rank, dilations or [1] * rank, pads or [0] * 2 * rank
    spans = [(length - 1) * gap + 1 for length, gap in zip(kernel, dilations, strict=True)]
    borders = list(zip(pads[:rank], pads[rank:], strict=True))
    if auto_pad in (b"SAME_UPPER", b"SAME_LOWER"):
        totals = [
            max((n - 1) // step * step + span - n, 0) for n, step, span in zip(image, strides, spans, strict=True)
        ]
        borders = [(total // 2, total - total // 2)[:: 1 if auto_pad == b"SAME_UPPER" else -1] for total in totals]
    elif auto_pad not in (b"NOTSET", b"VALID") or min(strides + dilations) < 1:
        raise ValueError("its padding, strides or dilations are not valid")
    require_small([*places.shape[:2], *(n + sum(border) for n, border in zip(image, borders, strict=True))])
    padded = np.pad(places, [(0, 0), (0, 0), *borders], constant_values=PADDING)
    windows: Any = sliding_window_view(padded, spans, tuple(range(2, 2 + rank)))
    windows = np.moveaxis(windows[..., *(slice(None, None, step) for step in (*strides, *dilations))], 1, 1 + rank)
    require_small(windows.shape)
    return windows.reshape(*windows.shape[: 1 + rank], -1)


def normalised(x: Tensor, *statistics: Tensor, epsilon: float, momentum: float) -> Signal:
    def rule(x: Term, scale: Term, bias: Term, mean: Term, variance: Term) -> Term:
        spread = Term("sqrt", Term("+", variance, exact(epsilon)))
        return Term("+", Term("*", Term("/", scale, spread), Term("-", x, mean)), bias)

    return entrywise(rule, x, *(constant(each).reshape(-1, *[1] * (len(x.shape) - 2)) for each in statistics))


def reducing(combine: Callable[[list[Term]], Term]) -> Callable[..., Tensor]:
    def rule(x: Tensor, given: Any = None, *, axes: Any, keepdims: int, noop_with_empty_axes: int) -> Tensor:
        chosen, rank = list(axes or []) if given is None else constant(given).tolist(), len(x.shape)
        if not chosen and noop_with_empty_axes:
            return x
        chosen = sorted(range(rank)[axis] for axis in chosen or range(rank))
        shape = [1 if axis in chosen else n for axis, n in enumerate(x.shape) if keepdims or axis not in chosen]
        terms = entries(moved(x, lambda array: np.moveaxis(array, chosen, range(rank - len(chosen), rank))))
        width = len(terms) // math.prod(shape)
        return signal(Term("[", *(combine(terms[i : i + width]) for i in range(0, len(terms), width))), tuple(shape))

    return rule
