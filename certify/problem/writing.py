"""A node as text, which the reader reads as the same function."""

from collections.abc import Sequence

from certify.problem import limits
from certify.problem.errors import TooLarge
from certify.problem.graph import Graph
from certify.problem.numbers import write_number


def text_of(graph: Graph, node: int, names: Sequence[str]) -> str:
    """`names` are the variables'. What is shared is written again each time, so this suits short expressions."""
    texts: dict[int, str] = {}

    def bracketed(arg: int, *ops: str) -> str:
        return f"({texts[arg]})" if graph.nodes[arg].op in ops else texts[arg]

    for each in graph.needed([node]):
        op, args, index, weights, offset = graph.nodes[each]
        if op == "sum":
            terms = [(weight, bracketed(arg, "sum", "inv")) for weight, arg in zip(weights, args, strict=True)]
            parts = [
                f"{'-' if weight < 0 else '+'} {f'{write_number(abs(weight))}*' * (abs(weight) != 1)}{text}"
                for weight, text in terms
            ]
            parts += [f"{'-' if offset < 0 else '+'} {write_number(abs(offset))}"] * bool(offset or not args)
            text = "-" * parts[0].startswith("-") + " ".join(parts)[2:]
        elif op == "mul":
            text = f"{bracketed(args[0], 'sum', 'inv')}*{bracketed(args[1], 'sum', 'inv', 'mul')}"
        elif op in ("pow", "inv"):
            base = bracketed(args[0], "sum", "inv", "mul", "pow")
            text = f"{base}^{index}" if op == "pow" else f"1/{base}"
        elif args:
            first, *others = (texts[arg] for arg in args)
            text = f"{op}({', '.join([first + ' >= 0' * (op == 'where'), *others])})"
        else:
            text = names[index] if op == "var" else op
        if len(text) > limits.EXPRESSION_CHARACTERS:
            raise TooLarge(
                f"written out, an expression passes the limit of {limits.EXPRESSION_CHARACTERS:,} characters"
            )
        texts[each] = text
    return texts[node]
