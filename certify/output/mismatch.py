"""The linear model of a mismatch claim, as `show` prints it."""

from decimal import Decimal
from fractions import Fraction
from typing import Any

from certify.checker.document import Document
from certify.checker.further.mismatch import read_mismatch


def model_lines(document: Document) -> list[str]:
    if "mismatch" not in document.claims:
        return []
    lines = ["", "The linear model, rounded for reading (--json has it exactly)"]
    for index, each in enumerate(read_mismatch(document).model):
        terms = [(weight, f"*T{place}") for place, weight in sorted(each.terms.items())]
        terms += [(weight, f"*{document.system.disturbances[at].name}") for at, weight in sorted(each.effects.items())]
        text = " ".join(_term(weight, name) for weight, name in [*terms, (each.offset, "")] if weight)
        lines.append(f"  T{index}⁺ ≈ {text.removeprefix('+ ') or 0}")
    return lines


def _term(weight: Fraction, name: str) -> str:
    size = f"{Decimal(abs(weight.numerator)) / weight.denominator:.6g}"  # a float could overflow
    return f"{'-' if weight < 0 else '+'} {(size + name).removeprefix('1*')}"


def model_json(document: Document) -> dict[str, Any]:
    """The claim without its evidence."""
    if "mismatch" not in document.claims:
        return {}
    claim = read_mismatch(document)
    model = [{key: each[key] for key in each if key != "proof"} for each in document.claims["mismatch"]["model"]]
    observables = [each._asdict() for each in claim.observables]
    return {"mismatch": {"depth": claim.depth, "observables": observables, "model": model}}
