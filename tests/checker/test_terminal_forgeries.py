"""A plant's law and terminal cost: a certificate written by hand, and a forgery for each requirement.

Under the law, x⁺ = 0.5·x + 0.4·x³ on S = [-1, 1], and ℓ = 1.01·x². P·x² falls enough at 0 if P >= 1.35, and at the
ends if P >= 5.32.
"""

import pytest
from checker.samples import by, changed, failed, segment

PLANT = """
[states]
x = [-2, 2]
[inputs]
u = [-0.1, 0.1]
[dynamics]
x = "0.6*x + 0.4*x^3 + u"
[cost]
Q = [1]
R = [1]
"""
COST = "/claims.terminal_cost"


def root(reach):
    return [{"low": f"-{reach}", "low_proof": {}, "high": reach, "high_proof": {}}]


HONEST = segment(
    PLANT,
    limits=[by("identity", {0: 1}), by("identity", {1: 1}), by("identity", {1: "0.1"}), by("identity", {0: "0.1"})],
    successors=[by("direct", cover=0)] * 2,
    covers=["s0 b b"],
) | {"version": 2, "controller": {"law": {"u": "-0.1*x"}, "target": {"u": "0"}}}
HONEST["claims"]["terminal_cost"] = {
    "steps": 0,
    "weight": [["6"]],
    "slack": "0",
    "far": None,
    "axes": [["0.26"]],
    "balance": ["3", "1", "4"],
    "root": root("3.9"),
    "cover": "s0 s0 s0 b s0 s0 b b x0 x0 b",
}
SLACK = changed(HONEST, f"{COST}.slack", "1e-10", f"{COST}.far", ["0.5"])
TOO_SMALL = changed(HONEST, f"{COST}.weight", [["4"]])


def of_plant(old, new, original=HONEST):
    assert old in PLANT
    return changed(original, "/problem", PLANT.replace(old, new))


def moved(original, by_how_much):
    """The input is given, and the stored state is no longer the steady one."""
    return changed(of_plant("[cost]", "[target]\nu = 0\n[cost]", original), "/controller.target", {"x": by_how_much})


FORGERIES = {
    "a law that breaks an input's bound": ("S₀ ⊆ X", of_plant("[-0.1, 0.1]", "[-0.1, 0.09]")),
    "a stronger law": ("S₀ ⊆ X", changed(HONEST, "/controller.law.u", "-0.2*x")),
    "a law clipped beyond the bounds": ("S₀ ⊆ X", changed(HONEST, "/controller.law.u", "clip(-0.2*x, -0.2, 0.2)")),
    "a law that is undefined": ("definedness", changed(HONEST, "/controller.law.u", "-0.1*x + 0*log(x)")),
    "a cost scaled down": ("decrease", TOO_SMALL),
    "and left to the slopes alone": (
        "near the target",
        changed(TOO_SMALL, f"{COST}.axes", [["1.1"]], f"{COST}.root", root("0.95"), f"{COST}.cover", "x0"),
    ),
    "and a root that misses the ends": ("root", changed(TOO_SMALL, f"{COST}.root", root("0.9"), f"{COST}.cover", "x0")),
    "and axes that span nothing": ("root", changed(TOO_SMALL, f"{COST}.axes", [["0"]], f"{COST}.cover", "x0")),
    "and a balance that rewards the radii": (
        "near the target",
        changed(
            TOO_SMALL,
            *(f"{COST}.axes", [["1.1"]], f"{COST}.root", root("0.95"), f"{COST}.cover", "x0"),
            *(f"{COST}.balance", ["-300", "-1", "1"]),
        ),
    ),
    "and a slack that hides it": ("slack", changed(TOO_SMALL, f"{COST}.slack", "1", f"{COST}.far", ["1"])),
    "and a slack with no point": ("slack", changed(TOO_SMALL, f"{COST}.slack", "1")),
    "and a slack with a point far outside": ("slack", changed(TOO_SMALL, f"{COST}.slack", "1", f"{COST}.far", ["1e6"])),
    "a negative slack": ("slack", changed(SLACK, f"{COST}.slack", "-1e-10")),
    "a negative cost": ("weights", changed(HONEST, f"{COST}.weight", [["-6"]])),
    "a heavier Q": ("decrease", of_plant("Q = [1]", "Q = [1.2]")),
    "a heavier R": ("decrease", of_plant("R = [1]", "R = [20]")),
    "a moved target": ("target", moved(HONEST, "1e-9")),
    "a target moved further than the slack allows": ("target", moved(SLACK, "1e-4")),
    "a moved input": ("target", changed(HONEST, "/controller.target.u", "0.001")),
    "a target at the loop's other equilibrium": ("target", moved(HONEST, "1.118")),
    "too few steps": ("steps", changed(HONEST, "set.pull_back", 1)),
}


@pytest.mark.parametrize(
    "written", [HONEST, SLACK, moved(SLACK, "1e-9"), changed(HONEST, "set.pull_back", 1, f"{COST}.steps", 1)]
)
def test_an_honest_certificate_is_accepted_and_shows_its_law(written, command):
    status, out, _ = command(written)
    assert status == 0
    assert all(words in out for words in ("u = -0.1*x", "|f(x*) − x*| ≤", "with ε = "))


@pytest.mark.parametrize("name", FORGERIES)
def test_a_forgery_is_rejected_for_its_obligation(name, command):
    obligation, written = FORGERIES[name]
    assert failed(command(written)) == obligation


@pytest.mark.parametrize(
    ("old", "new", "part"),
    [
        ("Q = [1]", "Q = [2]", "weights"),
        ("[cost]\nQ = [1]\nR = [1]", "", "weights"),
        ("[cost]", "[target]\nx = 0.1\n[cost]", "targets"),
        ("[-0.1, 0.1]", "[-0.1, 0.09]", "inputs"),
    ],
)
def test_it_must_be_about_the_users_plant(old, new, part, command, tmp_path):
    (tmp_path / "own.toml").write_text(PLANT)
    assert command(HONEST, "--problem", str(tmp_path / "own.toml"))[0] == 0
    (tmp_path / "own.toml").write_text(PLANT.replace(old, new))
    status, out, _ = command(HONEST, "--problem", str(tmp_path / "own.toml"))
    assert (status, f"the {part} differ" in out) == (1, True)


@pytest.mark.parametrize(
    "written",
    [
        HONEST | {"version": 1},
        {key: value for key, value in HONEST.items() if key != "controller"},
        changed(HONEST, "/controller.law", {}),
        changed(HONEST, "/controller.law.u", "-0.1*x + 0*u"),
        changed(HONEST, "/controller.law.u", 0),
        changed(HONEST, "/controller.target", {"u": "0", "x": "0.5"}),
        changed(HONEST, "/claims", {"terminal_cost": HONEST["claims"]["terminal_cost"]}),
        changed(HONEST, f"{COST}.weight", [["6", "0"]]),
        of_plant("[cost]\nQ = [1]\nR = [1]", ""),
    ],
)
def test_a_malformed_one_is_bad_input(written, command):
    assert command(written)[0] == 2


def test_a_balance_that_would_stall_the_check_is_refused(command):
    status, _, err = command(changed(HONEST, f"{COST}.balance", [f"1/{10**2000 + k}" for k in range(3)]))
    assert (status, "balance: more bits in all than the limit" in err) == (2, True)
