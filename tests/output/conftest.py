"""Certificates that are quick to make and do not depend on the tuning of the search."""

import json
from pathlib import Path

import pytest
from proved import problem

import certify
from certify.api.certificate import description_of

HOSTILE = "*/ /* ??/\\\n\"\"\" ''' </title><script>alert(1)</script> $\\frac{$ \u202e\x1b[2J & 名"


def audited(system, *conditions):
    answer = certify.audit(system, conditions, jobs=1)
    assert answer.verdict == "proved", answer.reason
    return answer.certificate


def pulled_back(certificate, steps):
    """The same core and proof, as rows and pulled back."""
    top = json.loads(certificate.text)
    described = description_of(certificate)
    top["claims"]["invariant"]["set"] = {
        "kind": "rows",
        "observables": [list(each) for each in described.observables],
        "rows": [{"terms": {i: str(w) for i, w in terms.items()}, "bound": str(b)} for terms, b in described.rows],
        "pull_back": steps,
    }
    return certify.check(certify.Certificate(json.dumps(top)), jobs=1)


def hostile():
    tables = {
        "name": HOSTILE,
        "states": {"θ": (-1, 1), "t0": (-1, 1), "double": (-1, 1)},
        "dynamics": {"θ": "θ/2 + t0^2/8", "t0": "t0/2", "double": "double/2"},
        "constraints": {HOSTILE: "θ^2 +\n t0^2 <= 1"},
    }
    text = "# </pre><img src=x onerror=alert(1)> */\n" + certify.Problem.from_dict(tables).text
    top = json.loads(pulled_back(audited(certify.Problem(text)), 2).text)
    top["notes"] = {HOSTILE: HOSTILE}
    return certify.Certificate(json.dumps(top))


def turning(steps):
    """A slow turn, so that both the box and the core cut the set."""
    system = problem("x = [-1, 1]; y = [-1, 1]", 'x = "0.99*x + 0.1*y"; y = "0.99*y - 0.1*x"')
    return pulled_back(audited(system, "x^2 + y^2 <= 0.14"), steps)


MAKERS = {
    "lifted": lambda: certify.Certificate.load(Path(__file__).parents[1] / "checker/stored/building.v1.json"),
    "maximal": lambda: certify.run(certify.Problem.example("building"), maximal=True, jobs=1),
    "long": lambda: turning(200),
    "unbounded": lambda: pulled_back(
        audited(problem("x = [-1, 1]; y = [-inf, inf]", 'x = "x/2 + y/4"; y = "y/2"'), "x^2 + y^2 <= 0.5"), 3
    ),
    "disturbed": lambda: audited(
        problem('x = ["-pi/4", 1]; y = [-1, 1]', 'x = "sin(x)/2 + w"; y = "x*y/2"', disturbances="w = [0, 0.2]"),
        "x + y <= 1.5",
    ),
    # The map is undefined below -0.5 and at 0.75, though the terms that say so cancel or are clipped away.
    "partial": lambda: pulled_back(
        audited(problem("x = [-1, 1]", 'x = "x/2 + 0*sqrt(x + 0.5) + clip(1/(x - 0.75), 0, 0)"'), "abs(x) <= 0.25"), 3
    ),
    # Only its being undefined keeps the condition from holding in the middle.
    "holed": lambda: audited(problem("x = [-1, 1]", 'x = "0.9 + x/100"'), "0*sqrt(x^2 - 0.25) <= 1"),
    "functions": lambda: pulled_back(
        audited(
            problem(
                "x = [-1, 1]; y = [-1, 1]",
                'x = "(tan(x) + atan(y) - tanh(x*y) + abs(y)^3)/5"; '
                'y = "(exp(x) - cos(y) + log(2 + x)/(3 - y) - pi*max(x, y)^2/9)/4 - x^5"',
            ),
            "abs(x) <= 0.3",
            "abs(y) <= 0.4",
        ),
        1,
    ),
    # Every row goes but the state limits, and what the second condition says by being undefined.
    "whole": lambda: pulled_back(
        audited(problem("x = [-1, 1]", 'x = "x/4"'), "abs(x) <= 0.5", "0*log(x + 0.2) <= 1"), 1
    ),
    "tiny": lambda: audited(problem("x = [-1, 1]; y = [-1, 1]", 'x = "y/2"; y = "x/2"'), "x^2 + y^2 <= 1e-6"),
    "hostile": hostile,
}


@pytest.fixture(scope="session")
def sample():
    made = {}
    return lambda name: made[name] if name in made else made.setdefault(name, MAKERS[name]())
