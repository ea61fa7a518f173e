"""The trusted functions, found in the source, and how to swap another body into one."""

import ast
import gc
import hashlib
import importlib
from functools import cached_property
from pathlib import Path
from types import FunctionType

from mutation.faults import mutants, statements

ROOT = Path(__file__).resolve().parents[2]
TRUSTED = ("problem", "checker")
ROUNDING = ("rounding", "steps", "balls", "intervals", "elementary", "series", "taylor")  # in arithmetic/
DECIDE_NOTHING = {
    "problem.advice": "It words the end of a message about input that is already refused.",
    "problem.work": "It reads the clock, which can only stop a check.",
    "checker.effort": "Its limits can only refuse a certificate for its size.",
}
PROBES = "_statements_reached"  # a global of each module, while tests are traced


def digest(text):
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def modules():
    """The path of each module that is mutated, by its name within certify."""
    source = ROOT / "certify"
    paths = [path for folder in TRUSTED for path in sorted((source / folder).rglob("*.py"))]
    paths += [source / "arithmetic" / f"{name}.py" for name in ROUNDING]
    named = {".".join(path.relative_to(source).with_suffix("").parts).removesuffix(".__init__"): path for path in paths}
    return {name: path for name, path in named.items() if name not in DECIDE_NOTHING}


class Target:
    """A function or method, with all that is defined within it."""

    def __init__(self, module, name, tree, function):
        self.module, self.label, self.tree, self.function = module, f"{module}.{name}", tree, function

    @cached_property
    def key(self):
        """Stays the same when the function moves, or its comments change."""
        return digest(f"{self.label.removeprefix(self.module)} {ast.dump(self.tree)}")

    @cached_property
    def mutants(self):
        return {f"{self.label}: {mutant.name}": mutant for mutant in mutants(self.tree)}

    def plant(self, mutant):
        """Change the function in place, since other modules hold it under names of their own. For a fork only."""
        mutant.holder[mutant.key] = mutant.fault
        faulty = self._compiled(self.tree)
        for part in ("__code__", "__defaults__", "__kwdefaults__"):
            setattr(self.function, part, getattr(faulty, part))

    def probed(self, first):
        """Code in which statement i sets the flag `first + 2i` when it starts, and the next flag if it raises.

        That is many times faster than `sys.settrace`.
        """
        tree = ast.parse(ast.unparse(self.tree)).body[0]
        flags = {node: first + 2 * place for place, node in enumerate(statements(tree))}

        def watched(block, flag):
            probe = ast.parse(f"{PROBES}[{flag}] = 1\ntry: pass\nexcept Exception: {PROBES}[{flag + 1}] = 1; raise")
            probe.body[1].body = block
            return probe.body

        for node in list(ast.walk(tree)):
            for field, block in ast.iter_fields(node):
                if isinstance(block, list) and block and isinstance(block[0], ast.stmt):
                    setattr(node, field, [part for each in block for part in watched([each], flags[each])])
        tree.body = watched(tree.body, first)
        return self._compiled(tree).__code__

    def _compiled(self, tree):
        code, scope = self.function.__code__, dict(self.function.__globals__)
        tree.decorator_list = []
        tree.body += [ast.parse(free).body[0] for free in code.co_freevars]  # the closure must fit
        wrapper = ast.parse("from __future__ import annotations\nclass Mutated: pass")  # a class, for super()
        wrapper.body[1].body = [tree]
        exec(compile(ast.fix_missing_locations(wrapper), code.co_filename, "exec"), scope)
        return vars(scope["Mutated"])[tree.name]


def _definitions(node, prefix=""):
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.FunctionDef):
            yield prefix + child.name, child
        elif isinstance(child, ast.stmt):
            yield from _definitions(child, f"{prefix}{child.name}." if isinstance(child, ast.ClassDef) else prefix)


def is_stub(function):
    return isinstance(function.body[0], ast.Expr) and getattr(function.body[0].value, "value", None) is ...


def targets():
    """The live function is found by its first line, whatever decorators hold it."""
    files = {name: importlib.import_module(f"certify.{name}").__file__ for name in modules()}
    functions = (each for each in gc.get_objects() if type(each) is FunctionType)
    live = {
        (each.__code__.co_filename, each.__code__.co_firstlineno, each.__code__.co_name): each for each in functions
    }
    found = []
    for module, file in files.items():
        for name, tree in _definitions(ast.parse(Path(file).read_bytes())):
            if not is_stub(tree):
                line = min(each.lineno for each in (tree, *tree.decorator_list))
                found.append(Target(module, name, tree, live[file, line, tree.name]))
    return found
