"""The trusted part: it proves a certificate's claims again, in exact and outward-rounded arithmetic.

It imports the problem reader, the standard library and python-flint, and nothing of the search. Only `fast` adds numpy.
docs/reference/certificate.md specifies what it checks.
"""

# All that the rest of certify may import from here, by module. Any other name can change without regard to the search.
PUBLIC = {
    "enclosing.algebra": {"constant_value", "never_positive", "semidefinite"},
    "claims": {"check_document", "statements"},
    "further.convergence": {"MOST_BALLS", "core_box"},
    "enclosing.convex": {"excess"},
    "rules.corners": {"MOST_DEGREE", "at_corners", "terms_of"},
    "enclosing.cover": {"Goal", "Rows", "check_cover", "within"},
    "document": {"FORMAT", "VERSION", "Document", "read_document", "read_set", "written_set"},
    "fields": {"index", "items", "number", "record", "row", "shown", "sparse", "text"},
    "invariant": {"KEYS", "disturbance_box"},
    "rules.factors": {"divided"},
    "enclosing.intervals": {
        "PRECISION",
        "Box",
        "Interval",
        "Unknown",
        "enclose",
        "evaluator",
        "exact",
        "fraction",
        "steps_of",
    },
    "enclosing.linear": {"combination", "largest", "vector"},
    "further.mismatch": {"Admissible", "admissible", "read_mismatch"},
    "enclosing.plans": {"Atom", "Plan", "Sum", "plan_of"},
    "enclosing.stepper": {"MOST_GENERATORS", "MOST_STEPS", "Stepper"},
    "enclosing.zonotopes": {"Tube", "cut", "from_box", "image"},
    "fast.forms": {"Forms", "Zonotopes"},
    "fast.zonotopes": {"NEVER", "Tubes"},
    "rules.norm": {"at_model"},
    "plant": {"at_target"},
    "enclosing.slope_bounds": {"settled"},
    "enclosing.taylor": {"enclose"},
    "further.terminal": {
        "MOST_SLACK",
        "MOST_VARIABLES",
        "TerminalCost",
        "deviations",
        "ellipsoid_box",
        "exclusions",
        "placed",
        "read_terminal_cost",
        "rise",
    },
    "kinds.tightening": {"MOST_MARGINS", "tightened_description"},
    "versions": {"lowest_version"},
    "further.volume": {"OUTSIDE", "Reason", "Reasons", "state_box"},
}
