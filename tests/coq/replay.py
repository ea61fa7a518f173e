"""Replays small certificates in Coq, and forgeries, which must fail. It takes a few minutes, so pytest leaves it out.

The checker is compiled once, as the exporter writes it, and shared by all but the last two cases.
"""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

from checker import robust_samples
from checker import test_cases_forgeries as branches
from checker import test_convergence_forgeries as balls
from checker import test_disturbed_limit_forgeries as limited
from checker import test_factor_forgeries as factors
from checker import test_flow_forgeries as flows
from checker import test_initial_forgeries as starts
from checker import test_joined_forgeries as wells
from checker import test_norm_forgeries as norms
from checker import test_offset_forgeries as offsets
from checker import test_returning_forgeries as returns
from checker import test_robust_forgeries as robust
from checker import test_set_point_forgeries as set_points
from checker import test_terminal_forgeries as terminal
from checker.samples import BY_COVER, DISTURBED, LIFTED, SAMPLED, VALID, by, changed, scalar, segment
from checker.test_forgeries import FORGERIES
from coq.samples import factored
from proved import problem, proved

import certify
from certify.checker.document import read_document
from certify.coq import library
from certify.coq.theorem import parts

SQUARE = "x = [-1, 1]; y = [-1, 1]"
WAVES = "0.4*x + (tanh(y) + atan(x*y) + tan(y/2) + log(2 + x) + exp(y) + cos(x + 7) + (2 + y)^0.3 + (3 + x)^-2)/20"
SEARCHED = {
    "negative zeros": problem("x = [-0.0, 1]", 'x = "x/2 + (-0) * x + (-0e3)"', parameters="k = [-0.0, 1]"),
    "every function": problem(SQUARE, f'x = "{WAVES}"; y = "sin(x)/2 + (min(x, y) + max(x, 0.1, y) + abs(y))/9"'),
    "RK4, with a held law and a disturbance": problem(
        'θ = ["-pi/4", "pi/4"]; state = [-2, 2]',
        'θ = "state"; state = "g*sin(θ) + u + push/sqrt(4 + θ)"',
        parameters='g = 9.81; h = "1/20"',
        disturbances='push = ["-pi/100", 0.05]',
        definitions='u = "clip(-30*θ - 8*state, -15, 15)"',
        discretize='method = "rk4"; step = "h"; hold = ["u"]',
    ),
    "limits that split, stay whole and are strict": problem(
        SQUARE,
        'x = "x/2 + y^2/8"; y = "y/2"',
        constraints='a = "abs(x) + 2*abs(y) - clip(x, 0, 0.1) <= 1.5"; b = "min(x, y) > -0.6"; c = "abs(x - 3) >= 2.2"',
    ),
    "vectors, a table and jumps": problem(
        SQUARE,
        'x = "next[0] - sign(y)/50"; y = "next[1] + interp(x, [-1, 0, 1], [0.1, 0, 0.05]) + atan2(y, x + 3)/9"',
        parameters="A = [[0.5, 0.1], [-0.1, 0.4]]; k = [0.5, -1]",
        definitions='z = "[x, y]"; next = "A @ z + sigmoid(k*z)/9 + where(z > 0.5, z^2, relu(z))/20"',
        constraints='c = "abs(A @ z) <= [0.5, 0.4]"',
    ),
}
SEARCHED["a network"] = problem(
    SQUARE,
    'x = "y/2"; y = "x/4 + out @ h2/9 + (W @ h2)[1]/9"',
    parameters="W = [[0.5, -0.1], [0.2, 0.4]]; b = [0.1, -0.1]; out = [1, -0.5]",
    definitions='h1 = "relu(W @ [x, y] + b)"; h2 = "tanh(2*(W @ h1) - b) + 1/(W @ h1 + 3)"',
)
STIRRED = {"inputs": "u = [-1, 1]", "cost": "Q = [1, 2]; R = [0.5]"}
PLANTS = {
    "a plant with noise": (
        problem(SQUARE, 'x = "0.9*x + y/5"; y = "sin(y)/2 + u"', noise="x = [-0.01, 0.01]", **STIRRED),
        {},
    ),
    "a plant in a tube": (
        problem(SQUARE, 'x = "0.9*x + y/2"; y = "sin(y) + u + w"', disturbances="w = [-0.05, 0.05]", **STIRRED),
        {"tube": True},
    ),
    "a target under the root of a large number": (
        problem(
            "x = [1, 3]", 'x = "x - sqrt(9000*x)/200 + u"', inputs="u = [0, 1]", target="x = 2", cost="Q = [1]; R = [1]"
        ),
        {},
    ),
    "set points": (problem(SQUARE, 'x = "x + y/5"; y = "y/2 + sin(x)/5 + u"', target="x = [-0.5, 0.5]", **STIRRED), {}),
}
STORED = Path(__file__).parent.parent / "checker" / "stored"
AFFINE_IN_W = [
    *("at the upper end of W", "at the lower end of W", "from below", "at each end, for some x"),
    *("in a tube's core", "in a tightened set"),
]
FALSE_CASES = ("false", "the other branch", "a gap that is off", "corners")
FOLDED = [  # each is x + 0.5 where x < 0.5, and 1 elsewhere
    "min(x + 0.5, 1) + (min(x, 0.5) - x)/max(x, 0.5)*max(0.5 - x, 0)",
    "1 + min(x - 0.5, 0)/(8*max(x, 0.5)^3)",
    "min(x + 0.5, 1) + where(x > 0, min(x, 0.5) + max(x, 0.5), x + 0.5) - x - 0.5",
]
FALSE_RETURNS = [
    *("no step", "later than K", "a gap in the tree", "outside X at the end", "undefined on the way", "an empty core"),
    *("a larger disturbance", "a disturbance that changes", "the other branch of a jump", "a witness beyond X"),
    *("a frame that hides generators", "a return beyond the cut", "a bend that underflows"),
    *("a clip just past the bound", "a product at its top", "a product at its bottom"),
]
FALSE_STARTS = [
    *(f"{step} step breaks a limit" for step in ("the first", "a middle", "the last")),
    *("f is undefined on the way", "a tube stops before the horizon", "a horizon in a claim for ever"),
    *("a horizon in a trap", "leaving the box for ever", "a trap for ever", "a trap returns at once"),
    *("the box cuts a range", "the box cuts an unbounded set", "a leaf that meets the set is dropped"),
    *("the set is empty", "a condition is undefined"),
]
TOUCHING = {  # the next x, and the bounds of x
    "clip(x/2 - 3*y, 0.1, 1)": "[0.1, 1]",
    "y^2 + max(y, 0)": "[0, 1]",
    "tanh(90*y)": "[-1, 1]",
    "sqrt(1 + 4*abs(y)) - 1": "[0, 1]",
    "where(y > 0, cos(y), 0.1*sin(y))": "[-1, 1]",
}
FLOWS = {
    "a held law, a constant state, an irrational step, and limits that use w and the law": problem(
        "x = [-1, 1]; goal = [-0.1, 0.1]",
        'x = "u + abs(w) + sin(x)/(4 + x) + sqrt(2 + goal)/9"; goal = "0"',
        disturbances="w = [-0.05, 0.05]",
        definitions='gains = "[2, 1 + goal]"; u = "clip(gains[0]*(goal - x), -1.5, 1.5)"',
        constraints='pushed = "x + w < 0.95"; power = "u*x >= -1.2"',
        discretize='method = "exact"; step = "pi/30"; hold = ["u", "gains"]',
    ),
    "a plant with noise": problem(
        "x = [-1, 1]",
        'x = "x/2 + u"',
        inputs="u = [-2, 2]",
        noise="x = [-0.01, 0.01]",
        cost="Q = [1]; R = [1]",
        discretize='method = "exact"; step = 0.1',
    ),
    "kinks": problem("x = [-1, 1]", 'x = "clip(-3*x, -1, 1) + x^3/4"', discretize='method = "exact"; step = 0.1'),
}
FLOWS["a lagging motor, with a tightened set and a step in parts"] = problem(
    "x = [-1, 1]; v = [-3, 3]; z = [-9, 9]",
    'x = "v"; v = "sin(x) + z"; z = "20*(u - z)"',
    definitions='u = "-6*x - 4*v"',
    discretize='method = "exact"; step = 0.1; hold = ["u"]',
)
PUSHED = {"disturbances": "w = [-0.1, 0.1]", "discretize": 'method = "exact"; step = 0.1'}
SPRING = problem(  # it is sampled five times a period
    "x = [-2, 1]; v = [-3, 3]",
    'x = "v"; v = "-x - 0.3*v + w"',
    **PUSHED | {"discretize": 'method = "exact"; step = 1.2'},
)
PENDULUM = problem(
    "x = [-1, 1]; y = [-2, 2]",
    'x = "y"; y = "2*sin(x) + u + w"',
    definitions='u = "clip(-6*x - 4*y, -4, 4)"',
    disturbances="w = [-0.1, 0.1]",
    discretize='method = "exact"; step = 0.1; hold = ["u"]',
)
FALSE_LINKS = {  # of x' = -x, as the checker in Coq is given it
    "another field": ("[(Neg (At 0 0))]", "[(At 0 0)]"),
    "another step": ("[(Dec (1) 10)]", "[(Dec (2) 10)]"),
    "a tighter limit": ("(Le (Int (-1)) (At 0 0))", "(Le (Dec (35) 100) (At 0 0))"),
    "a map with less error than the remainder": ("(Dec (19) 100000)", "(Dec (18) 100000)"),
    "a remainder below the defect": ("[(P 19 5)]", "[(P 16 5)]"),
    "a state that is called still": ("[(P 19000019 11)]", "[(P 0 0)]"),
    "weights that fall too fast": ("[[(M 1 1);", "[[(M 2 1);"),
    "a time in no cell": ("Flow.Cell 0 (P 0 0) (P 1 0)", "Flow.Cell 0 (P 0 0) (P 9 1)"),
    "a look with more room than the map leaves": ("1 (P 0 0) false (P 2 3)", "1 (P 0 0) false (P 2 1)"),
    "a path of a lower order": ("Defects.Taylor 2", "Defects.Taylor 3"),
}
KINKED = problem(SQUARE, 'x = "y"; y = "x/2 + y/4"', constraints='c = "max(abs(x + y), sqrt(2 + x)) <= 1.7"')
PLANT = changed(
    segment(scalar("sin(x) + u", more='[inputs]\nu = [-3, 3]\n[discretize]\nmethod = "rk4"\nstep = 0.25\n')),
    *("/version", 2, "/controller", {"law": {"u": "-2*x"}, "target": {"u": "0"}}, "covers", ["b"]),
    *("successors", BY_COVER, "limits", [by("direct", cover=0)] * 4),
)
UNDEFINED_POINT = segment(scalar("x/2 + 0/(x - 0.3)"), defined=0, covers=["b"])
CHANGES = {
    "a changed coefficient": changed(LIFTED, "/problem", scalar("x/2 + x^2/2")),
    "a narrowed mismatch": changed(LIFTED, "model.1.high", "0.05"),
    "a dropped leaf": changed(LIFTED, "covers.0", "s0 b s0 b"),
    "a leaf too many": changed(LIFTED, "covers.0", "s0 b s0 b x0 b"),
    "an undefined point": UNDEFINED_POINT,
    "an undefined point that no cover is asked about": changed(UNDEFINED_POINT, "defined", None),
    "a wider disturbance": changed(DISTURBED, "/problem", DISTURBED["problem"].replace("0.5", "0.6")),
    "a bound that is missed by 1e-30": segment(scalar("x^3 + 1e-30"), successors=BY_COVER, covers=["b"]),
}


def unbounded(step, bounds):
    states, initial = f'x = {bounds}; y = ["-inf", "inf"]', "x = [0.2, 0.5]; y = [0, 0.3]"
    return problem(states, f'x = "{step}"; y = "y/2"', initial=initial)


def exported(written):
    found = parts(read_document(written if isinstance(written, str) else json.dumps(written)))
    assert not found.left_out.keys() & {"terminal_cost", "initial"}, found.left_out
    return found.statement + found.proof


def compiles(folder, name, text):
    Path(folder, f"{name}.v").write_text(text, encoding="utf-8")
    done = subprocess.run(["coqc", "-noglob", f"{name}.v"], cwd=folder, capture_output=True, text=True, check=False)
    return done.returncode == 0, done.stderr


def together(cases):
    """Many cases in one file, as Coq takes longer to start than to check one."""
    return "".join(f"Module Case{place}.\n{text}\nEnd Case{place}.\n" for place, text in enumerate(cases))


def refuted(text, name="replayed"):
    """The same evidence, with a proof that the checker computes `false`."""
    lemma = re.search(f"Lemma {name} : (.*) = true", text)
    return f"{text[: lemma.start()]}Goal {lemma[1]} = false. vm_cast_no_check (eq_refl false). Qed.\nEnd Evidence."


def format_3():
    """Terminal costs, and the rules and limits that came with them."""
    costs = [terminal.HONEST, terminal.SLACK, terminal.moved(terminal.SLACK, "1e-9"), set_points.honest()]
    costs += [changed(terminal.HONEST, "set.pull_back", 1, f"{terminal.COST}.steps", 1)]
    weights = ['Q = ["pi/4"]\nR = [0]', "Q = [[1]]\nR = [[1]]", 'Q = "[2]/2"\nR = "[[1]]"']
    costs += [terminal.of_plant("Q = [1]\nR = [1]", each) for each in weights]
    yield "terminal costs", together(map(exported, costs)), None
    for name, (each, options) in PLANTS.items():
        yield name, exported(certify.run(each, jobs=1, **options).text), None
    false = ["a cost scaled down", "and left to the slopes alone", "and a root that misses the ends", "a negative cost"]
    false = [terminal.FORGERIES[name][1] for name in (*false, "a heavier Q", "a heavier R", "a moved target")]
    false.append(changed(set_points.honest(), *set_points.TOO_SMALL))
    yield "false terminal costs", together(refuted(exported(each), "falls") for each in false), None
    moved = exported(costs[2])  # its target is 1e-9, which f misses by 5e-10 and the law by 1e-10
    false = [moved.replace("(Dec (6) 10)", "(Dec (59) 100)")]
    false.append(moved.replace("(Block [] [(Int (0))] Always)", "(Block [] [(Dec (1) 1000000000000)] Always)"))
    yield "targets that are less steady", together(refuted(each, "placed") for each in false), None
    yield "a steadier target in the statement alone", moved.replace("5.0e-10", "4.9e-10"), "expected to have type"
    rooted = "0*sqrt(x_target + 0.5)"
    yield "a target with a root", exported(changed(costs[3], "/controller.target.u", rooted)), None
    false = [changed(costs[3], "/controller.target.u", rooted.replace("+", "-"))]
    false.append(terminal.of_plant("R = [1]", 'R = ["1 + 0/sin(pi)"]'))
    del false[-1]["claims"]["terminal_cost"]  # the exporter would leave it out
    yield "an undefined target, and weight", together(refuted(exported(each)) for each in false), None
    yield "too few steps", exported(terminal.FORGERIES["too few steps"][1]), "expected to have type"
    heavier = exported(terminal.HONEST).replace("diagonal [1]", "diagonal [2]", 1)
    yield "a weight changed in the statement alone", heavier, "expected to have type"

    def disc(dynamics):
        return balls.disc(dynamics, balls.contracted(radius="1"))

    true = [disc("x/2"), disc("abs(x)/2 + max(x, 0.1)/9"), (STORED / "contraction.v2.json").read_text("utf-8")]
    true += [offsets.HONEST, *branches.VALID.values(), factored("min(x, 0.5) - 0.5*x/(1 + x)")]
    true += [branches.upper(dynamics, branches.STOP) for dynamics in FOLDED]
    limits = [limited.CASES[name] for name in AFFINE_IN_W]
    true += [written(text.format(bound)) for _, written, text, bound, _ in limits]
    yield "balls, offsets, cases and limits with w", together(map(exported, true)), None
    yield "braking", exported(proved("braking").text), None
    false = [disc("1.2*x^3"), disc("x/2 + 0.6"), disc("x/2 + where(x >= 0, 0.6, 0)")]
    false += [branches.upper(f"{dynamics} + 1e-30", branches.STOP) for dynamics in FOLDED]
    false += [factored(f"min(x, 0.5) - {loss}") for loss in ("1.01*x/(1 + x)", "0.5*x/(1 + x) - 1e-30")]
    false += [written(text.format(bound)) for _, written, text, _, bound in limits]
    false += [each for name, (_, each) in branches.FORGERIES.items() if name.startswith(FALSE_CASES)]
    yield "the same, made false", together(refuted(exported(each)) for each in false), None
    tighter = exported(limited.unit("x + w <= 1.25")).replace("w <= 1.25", "w <= 1.2")
    yield "a limit with w changed in the statement alone", tighter, "expected to have type"


def tubes():
    """Returning sets and the initial set. Coq's tubes may go on past a leaf's step, so some forgeries are true."""

    def tracking(*args, **changes):
        written = returns.tracking(*args, **changes)
        for each in written["claims"]["invariant"]["set"]["cores"]:
            each["widths"] = ["0.3"]
        return written

    def joined(text, centre=-1):
        """An audited set about one well, and a returning set about the other."""
        audited = certify.audit(certify.Problem(text), ["0.8 <= x <= 1.2"], jobs=1).certificate
        rows = json.loads(json.dumps(audited._set.written(), default=str))
        return wells.joined(json.loads(audited.text)["claims"]["invariant"] | {"set": rows}, centre) | {"problem": text}

    def started(top, low, high, cover):
        claims = top["claims"] | {"initial": starts.claim(cover, [(low, high)], [low])}
        return top | {"problem": f"{top['problem']}[initial]\nx = [{low}, {high}]\n", "claims": claims}

    gusts = scalar("x + 0.3*(x - x^3) + w", more="[disturbances]\nw = [-0.01, 0.01]\n")
    unions = [started(joined(wells.WELLS), 1.3, 1.5, "k3c0"), started(joined(gusts), -1.5, -1.3, "k4c1")]
    yield "joined sets, and orbits into each part", together(map(exported, unions)), None
    yield "a joined set whose core repels", exported(joined(wells.WELLS, -0.4)), "true = true"
    pushed = returns.sheared(more='[constraints]\nc = "x + w <= 1.7"')
    true = [each for each in returns.VALID if each != returns.tracking()]
    true += [tracking(), tracking(others=[("-1", "0")]), pushed]
    true += [returns.returning(SEARCHED["every function"].text, [returns.core([0.1, 0], [0.6, 0.6])], ["k2"], [0, 0])]
    yield "returning sets", together(map(exported, true)), None
    yield "initial sets", together(map(exported, starts.VALID.values())), None
    touching = [certify.reach(unbounded(*each), jobs=1).certificate.text for each in TOUCHING.items()]
    yield "limits that a step meets with equality", together(map(exported, touching)), None
    false = []
    for step, bounds in list(TOUCHING.items())[:2]:
        written = json.loads(certify.reach(unbounded(step, bounds), steps=2, jobs=1).certificate.text)
        false.append(written | {"problem": unbounded(f"{step} - 1e-30", bounds).text})
    yield "the same, missed by 1e-30", together(refuted(exported(each), "followed") for each in false), None

    false = [each for name, (each, _) in returns.FORGED.items() if name in FALSE_RETURNS]
    false += [tracking(centre="-y^2"), tracking(witness=(0, -0.1))]
    yield "false returning sets", together(refuted(exported(each), "returned") for each in false), None
    false = [starts.FORGED[name][0] for name in FALSE_STARTS]
    yield "false initial sets", together(refuted(exported(each), "followed") for each in false), None
    yield "a returning set under a tighter limit", exported(returns.FORGED["leaves X on the way"][0]), "true = true"
    yield "an initial set with a longer horizon", exported(starts.growing("k4h", 4)), "true = true"
    for name, written, old, new in [
        ("a returning set's map", returns.sheared(), "1.5 * y", "2.5 * y"),
        ("the horizon", starts.growing(), "N.to_nat 3", "N.to_nat 4"),
        ("the initial set", starts.growing(), "x <= 1.5", "x <= 1.6"),
        ("the box", starts.leaving(), "in_box state -> ", ""),
    ]:
        yield f"{name}, changed in the statement alone", exported(written).replace(old, new, 1), "expected to have type"


def exact_flows():
    """The link from the differential equation to its map, which `flowed` checks."""
    apart = flows.holding()
    apart["flow"]["proof"]["covers"]["limits"] = ["b", "s0 b b", "b"]
    coupled = flows.coupled("1")
    coupled["flow"]["proof"]["covers"]["defects"] = ["b", "s1 b b"]
    started = [*flows.VALID.values(), apart, coupled]
    for rate, options in ("w - x", {}), ("1 + w", {"while_in_box": True}):
        pushed = problem("x = [-1, 1]", f'x = "{rate}"', initial="x = [0.3, 0.4]", **PUSHED)
        started.append(certify.reach(pushed, jobs=1, **options).certificate.text)
    yield "exact flows from an initial set", together(map(exported, started)), None
    found = [certify.run(each, jobs=1).text for each in FLOWS.values()]
    found += [spring := certify.run(SPRING, jobs=1).text, certify.run(PENDULUM, tube=True, jobs=1).text]
    assert {"rows", "tightened", "tube"} <= {json.loads(each)["claims"]["invariant"]["set"]["kind"] for each in found}
    limited = problem("x = [-1, 1]", 'x = "w - x"', constraints='c = "abs(x - 0.1) <= 0.8"', **PUSHED)
    found.append(audited := certify.audit(limited, ["-0.5 <= x <= 0.6"], jobs=1).certificate.text)
    yield "invariant sets of exact flows", together(map(exported, found)), None
    for name, text, old, new in [
        ("field", spring, "- 0.3*v", "+ 0.3*v"),
        ("disturbance", spring, "[-0.1, 0.1]", "[-1, 1]"),
        ("limit", found[0], "x + w < 0.95", "x + w < 0.05"),
    ]:
        assert old in text
        yield f"a set under a flow with another {name}", exported(text.replace(old, new)), "true = true"

    wrong = ("slopes", "defects", "limits")
    forged = flows.FORGED | {"a root of 0": (flows.loose("-0.1*sqrt(abs(x))"), "slopes")}  # with a remainder to match
    false = [exported(each) for each, obligation in forged.values() if obligation in wrong]
    forked = flows.loose("0.1*sqrt(abs(x))")  # from 0, both 0 and t²/400 are solutions, and all are safe
    forked["problem"] = forked["problem"].replace("[0.4, 0.5]", "[0, 0.1]")
    false.append(exported(forked | {"claims": {"initial": starts.claim("k3h", [(0, 0.1)], [0], 3)}}))
    coupled["flow"]["proof"]["defects"][1] = "0.0001"
    false.append(exported(coupled))
    true = exported(flows.flow(remainder="0.00019"))
    for old, new in FALSE_LINKS.values():
        assert old in true
        false.append(true.replace(old, new))
    yield "false flows", together(refuted(each, "flowed") for each in false), None
    for name, text, old, new in [
        ("field", true, "(* x *) - x ]", "(* x *) 9 * x ]"),
        ("limit", true, "-1 <= x <= 1.", "0.35 <= x <= 1."),
        ("uniqueness", true, "t <= step -> y t = z t", "t <= 2 * step -> y t = z t"),
        ("step", exported(spring), "R :=\n  1.2.", "R :=\n  0.6."),
        ("audit", exported(audited), "x <= 0.6", "x <= 0.65"),
        ("hold", exported(found[1]), "(y t) disturbance (held_values state", "(y t) disturbance (held_values (y t)"),
    ]:
        assert old in text
        yield f"a flow's {name}, changed in the statement alone", text.replace(old, new, 1), "expected to have type"


def cases():
    """A name, the text, and the error that it must give, if any."""
    yield from format_3()
    yield from tubes()
    yield from exact_flows()
    yield "the valid samples", together(exported(each) for each in VALID.values() if each is not SAMPLED), None
    newer = [
        PLANT,
        factors.DOSE,
        norms.SOUND,
        norms.pushed("[-0.1, 0.1]"),
        robust.SHEARED,
        *robust_samples.VALID.values(),
    ]
    yield "the rules of version 2", together(map(exported, newer)), None
    for name in ("building_disturbed", "undefined", "cubic"):
        yield name, exported(proved(name).text), None
    for name, each in SEARCHED.items():
        yield name, exported(certify.run(each, jobs=1).text), None
    yield "a maximal set", exported(certify.run(KINKED, maximal=True, jobs=1).text), None

    forged = [written for _, wrong, written in [*FORGERIES.values(), *factors.FORGERIES.values()] if wrong]
    # Under these two obligations the main claim is true, and Coq proves it.
    later = [*robust.FORGERIES.values(), *norms.FORGERIES.values()]
    forged += [written for obligation, written in later if obligation not in ("root", "volume")]
    false = []
    for written in forged:
        try:
            false.append(refuted(exported(written)))
        except certify.CertifyError:
            continue  # the exporter refuses it already
    assert len(false) > 30
    yield f"{len(false)} forgeries, each shown to be refused", together(false), None
    for name, written in CHANGES.items():
        yield name, exported(written), "true = true"
    true, edited = "x / 2 + x ^ 2 / 4", "x / 2 + x ^ 2 / 3"
    yield (
        "a coefficient changed in the statement alone",
        exported(LIFTED).replace(true, edited),
        "expected to have type",
    )
    true, edited = "0 <= x + 1", "0 <= x - 1"
    yield (
        "a condition changed there",
        exported(VALID["definedness by its own cover"]).replace(true, edited),
        "expected to",
    )


def main(folder):
    built, errors = compiles(
        folder,
        "Shared",
        library.source("Statement")
        + library.checker("Flow", "Initial", "Tightened", "Certificate", "Contraction", "Worst", "Terminal"),
    )
    assert built, errors
    failures = 0
    for name, text, error in cases():
        passed, errors = compiles(folder, "Case", f"Require Import Shared.\n{text}")
        expected = passed if error is None else not passed and error in " ".join(errors.split())
        print(f"{'ok' if expected else 'WRONG'}: {name} ({'compiled' if passed else 'refused'})", flush=True)
        print(errors[:1000] * (not expected), end="")
        failures += not expected
    for text in (json.dumps(terminal.HONEST), json.dumps(robust_samples.CLIPPED)):
        (path := Path(folder, "whole.cert.json")).write_text(text, encoding="utf-8")
        failures += subprocess.run([sys.executable, "-m", "certify", "check", path, "--coq"], check=False).returncode
    return failures


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(bool(main(scratch)))
