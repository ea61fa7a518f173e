"""Small certificates of version 2 for problems with disturbances, written out by hand."""

from checker.samples import DISTURBED, by, changed, noise, numbers, row, scalar, segment


def bound(*rows):
    """Each row lists an entry's centre and radius for each variable."""
    return [
        {key: numbers({j: entry[part] for j, entry in enumerate(row)}) for part, key in enumerate(("centre", "radius"))}
        for row in rows
    ]


def slopes(*bounds, pieces=(0,), cover="b"):
    return {"bounds": list(bounds), "pieces": list(pieces), "cover": cover}


def phase(*spans, cuts=()):
    return {"cuts": list(cuts), "spans": [{"steps": n, "growth": list(map(str, growth))} for n, *growth in spans]}


def tightened(problem, phases, proofs, weight=(("1",),), centre=("0",)):
    written = {"kind": "tightened", "phases": phases, "centre": list(centre), "weight": list(map(list, weight))}
    claims = {"invariant": {"set": written, "slopes": proofs}}
    return {"format": "certify-certificate", "version": 2, "problem": problem, "claims": claims}


NOISE = noise("-0.1", "0.1")
LINEAR = slopes(bound([("0.5", 0), (1, 0)]))
# S = [-1, 1], by its norm alone: 0.5 + 0.1 <= 1.
BY_NORM = tightened(scalar("x/2 + w", more=NOISE), [phase()], [LINEAR])
# The slope is 0.5 + x/2: at most 1.5 on X, and 0.7 within the cuts. A disturbance moves the orbit by 0.01, 0.015, …
BENT = scalar("x/2 + x^2/4 + w", more=noise("-0.01", "0.01"))
TWO_PHASES = tightened(
    BENT,
    [
        phase((1, "0.0101", "0.0101"), (1, "0.0151", "0.0151")),
        phase((2, *["0.0226"] * 4), cuts=[row({0: -1}, "0.4"), row({0: 1}, "0.4")]),
    ],
    [slopes(bound([("0.5", 1), (1, 0)])), slopes(bound([("0.5", "0.2"), (1, 0)]))],
    weight=[["5"]],
)
# Saturated, the slope is 1.1. The cuts settle both kinks, and it is 0.5.
CLIPPED = tightened(
    scalar("1.1*x - 0.6*clip(x, -1, 1) + w", more=noise("-0.01", "0.01")),
    [phase((3, "0.0122", "0.0122")), phase(cuts=[row({0: -2}, 2), row({0: 1}, 1)])],
    [slopes(bound([("1.1", 0), (1, 0)]), bound([("0.5", 0), (1, 0)]), pieces=[0, 0, 0, 1]), LINEAR],
    weight=[["1.25"]],
)
# The limit x² <= 1.7 has a slope of 4 at most on X, which follows f's in the bounds.
CURVED = tightened(
    scalar("x/2 + w", more=NOISE + '[constraints]\nc = "x^2 <= 1.7"'),
    [phase((1, "0.11", "0.11", "0.41"), (1, "0.06", "0.06", "0.21"))],
    [slopes(bound([("0.5", 0), (1, 0)], [(0, 4), (0, 0)]))],
    weight=[["4"]],
)


def at_corners(degrees, *multipliers):
    return {"rule": "corners", "degrees": degrees, "multipliers": [numbers(each) for each in multipliers]}


def cornered(dynamics, *proofs, w=("-1", "1")):
    return changed(segment(scalar(dynamics, more=noise(*w)), successors=list(proofs)), "/version", 2)


# The gain is -1 at one corner and 1 at the other, so nothing is to spare.
SWITCHING = cornered("w*x", at_corners([1], {1: 1}, {0: 1}), at_corners([1], {0: 1}, {1: 1}))
# On [0, 1], 2·w·(1 - w) has the Bernstein coefficients 0, 1 and 0.
ARCHED = cornered("2*w*(1 - w)*x", at_corners([2], {}, {0: 1}, {}), at_corners([2], {}, {1: 1}, {}), w=(0, 1))


def in_tube(written, steps):
    core = written["claims"]["invariant"]["set"]
    return changed(written, "/version", 2, "set", {"kind": "tube", "steps": steps, "weight": [["1"]], "core": core})


VALID = {
    "an ellipsoid by its norm": BY_NORM,
    "two phases": TWO_PHASES,
    "kinks": CLIPPED,
    "a curved limit": CURVED,
    "corners": SWITCHING,
    "corners of degree 2": ARCHED,
    "corners beside another rule": changed(
        cornered("x/2 + w/2"), "successors", [at_corners([1], {}, {}), by("identity", {1: "1/2", 3: "1/2"})]
    ),
    "a tube about rows": in_tube(DISTURBED, 3),
    "a tube about a tightened set": in_tube(TWO_PHASES, 3),
}
