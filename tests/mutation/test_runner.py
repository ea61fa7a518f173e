"""The mutation runner skips no trusted code, and lets no reason explain a mutant that it was not written for."""

import ast
from types import FunctionType

import pytest
from mutation import reasons
from mutation.faults import statements
from mutation.targets import DECIDE_NOTHING, PROBES, ROOT, Target, is_stub, targets


def test_every_trusted_function_is_a_target_unless_its_module_is_excused():
    found = {(each.function.__code__.co_filename, node.lineno) for each in targets() for node in statements(each.tree)}
    skipped = set()
    for path in [*ROOT.glob("certify/problem/**/*.py"), *ROOT.glob("certify/checker/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.FunctionDef) and not is_stub(node) and (str(path), node.lineno) not in found:
                skipped.add(".".join(path.relative_to(ROOT / "certify").with_suffix("").parts))
    assert skipped == set(DECIDE_NOTHING)


def test_a_probe_marks_the_statement_that_a_mutant_changes():
    source, scope = "def f(x):\n if x > 0:\n  return x + 2\n return -x", {PROBES: bytearray(8)}
    exec(source, scope)
    target = Target("m", "f", ast.parse(source).body[0], scope["f"])
    assert FunctionType(target.probed(0), scope)(5) == 7
    reached, missed = (target.mutants[f"m.f: return {text}"] for text in ("x - 2", "x (again)"))
    assert [scope[PROBES][2 * each.statement] for each in (reached, missed)] == [1, 0]
    assert not any(scope[PROBES][1::2])
    with pytest.raises(TypeError):
        FunctionType(target.probed(0), scope)("5")
    assert list(scope[PROBES][1::2]) == [1, 1, 0, 0]
    target.plant(reached)
    assert scope["f"](5) == 3


def test_a_reason_follows_its_code_only_where_one_mutant_can_be_meant():
    listed = ["a.f: stays", "a.C.g: moves", "a.h: is renamed", "a.check: twice", "a.f: gone"]
    labels = ["a.f: stays", "b.f: stays", "b.g: moves", "b.k: moves", "b.i: is renamed"]
    meant = reasons.resolve(listed, [*labels, "b.check: twice", "c.check: twice"])
    assert meant == {"a.f: stays": "a.f: stays", "a.C.g: moves": "b.g: moves", "a.h: is renamed": "b.i: is renamed"}
    text = "# Head\n\n# One\na.C.g: moves\na.check: twice\n\n# Two\na.f: gone\n"
    assert reasons.tidied(text, meant) == "# Head\n\n# One\nb.g: moves\n"
