"""Warnings for what acts entry by entry where people mean a matrix operation. They change no meaning."""

from collections.abc import Mapping

from certify.problem import arrays
from certify.problem.arrays import Shape
from certify.problem.graph import Graph
from certify.problem.scope import Value
from certify.problem.syntax import Comparison, Tree

_MATRIX_FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos", "sinh", "cosh")
_WRITE_OUT = "so write that out by its entries if you mean it"


def doubts_of(written: Tree | Comparison, graph: Graph, names: Mapping[str, Value]) -> list[str]:
    """All doubts about a text. If its shapes do not fit, evaluating it will say so."""
    found = written.doubts()

    def doubt(text: str, meant: str) -> None:
        found.append(f"{text if len(text) <= 60 else text[:60] + '…'} acts entry by entry; {meant}")

    def shape(tree: Tree) -> Shape:
        if not tree.parts:
            return arrays.shape(graph, names[tree.word].node) if tree.word in names else ()
        sizes = list(map(shape, tree.parts))
        if tree.kind == "vector":
            return len(sizes), *sizes[0]
        if tree.kind == "index":
            return sizes[0][1:]
        if tree.kind != "product":
            if meant := _other_operation(tree, sizes):
                doubt(tree.text, meant)
            return sizes[0] if tree.word == "interp" else max(sizes)
        size = sizes[0]
        for sign, other in zip(tree.pasted[1:] or tree.word[1:], sizes[1:], strict=True):
            if meant := _other_product(sign, size, other):
                doubt(f"the {sign} in {tree.text}", meant)
            size = (*size[:-1], *other[1:]) if sign == "@" else size or other
        return size

    if isinstance(written, Tree):
        shape(written)
    elif any(map(_square, (shape(written.smaller), shape(written.larger)))):
        doubt("a comparison of matrices", "it does not say that one is positive definite")
    return found


def _square(size: Shape) -> bool:
    """Below 2×2, both readings agree."""
    return len(size) == 2 and size[0] == size[1] > 1


def _other_operation(tree: Tree, sizes: list[Shape]) -> str | None:
    if tree.kind == "power" and sizes[0] and tree.parts[1].text in ("T", "H"):
        return "it is no transpose: a vector is a row on the left of @, so write x @ P @ x, and v @ A for Aᵀv"
    if not any(map(_square, sizes)):
        return None
    if tree.kind == "power":
        return f"it is no matrix power, inverse or exponential, {_WRITE_OUT}. The square of A is A @ A"
    if tree.kind == "call" and tree.word in _MATRIX_FUNCTIONS:
        return f"it is not the {tree.word} of the matrix as a whole, {_WRITE_OUT}"
    if tree.kind == "sum" and not all(sizes):
        return f"the number goes to every entry, and is no multiple of the identity matrix, {_WRITE_OUT}"
    return None


def _other_product(sign: str, left: Shape, right: Shape) -> str | None:
    if sign == "/":
        return f"it takes no matrix inverse, {_WRITE_OUT}" if _square(right) else None
    if sign == "@" or not left or max(right, default=0) < 2:
        return None
    if len(right) == 2:
        return "the matrix product is A @ B" if sign != "*" or _square(right) else None
    if sign == "×":
        return f"it is no cross product, {_WRITE_OUT}, and write * if you do not"
    return "the inner product is a @ b, and * says that you mean each entry" if sign != "*" else None
