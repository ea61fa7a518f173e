"""The kind "audit": X, cut by conditions in the user's words. Its rows are built here."""

from collections.abc import Sequence
from typing import Any

from certify.checker import effort, fields
from certify.checker.kinds.rows import RowSet, of_conditions
from certify.problem import limits
from certify.problem.inequalities import Limit
from certify.problem.model import System
from certify.problem.syntax import plain
from certify.problem.work import Work


def _conditions(written: dict[str, Any]) -> list[str]:
    texts = list(map(fields.text, fields.items(written["conditions"])))
    effort.at_most(sum(len(each) + 1 for each in texts), limits.EXPRESSION_CHARACTERS, "characters in the conditions")
    return texts


def audited_limits(system: System, conditions: Sequence[str]) -> list[Limit]:
    """A limit that is a mere bound is no row, as it would cut the set. It must follow from the others.

    A strict one stays, to be refused.
    """
    return [*(limit for limit in system.stated_limits if limit.exact or limit.strict), *system.conditions(conditions)]


def read(system: System, written: dict[str, Any], work: Work) -> RowSet:
    return of_conditions(system, audited_limits(system, _conditions(written)), 0)


def describe(written: dict[str, Any]) -> list[str]:
    # On one line, so that none can pose as a verdict, and with nothing invisible that bears on the meaning.
    visible = (text if text.isprintable() else plain(text) for text in _conditions(written))
    conditions = " ".join("; ".join(visible).split())
    return [f"S is X, cut by: {conditions}" if conditions else "S is X."]
