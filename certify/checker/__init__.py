"""The trusted part: it proves a certificate's claims again, in exact and outward-rounded arithmetic.

It imports the problem reader, the standard library and python-flint, and nothing of the search. Only `fast` adds numpy.
docs/certificate.md specifies what it checks.
"""

# All that the rest of certify may import from here, by module. Any other name can change without regard to the search.
PUBLIC = {
    "algebra": {"constant_value", "never_positive", "semidefinite"},
    "claims": {"check_document", "statements"},
    "convergence": {"MOST_BALLS", "core_box"},
    "convex": {"excess"},
    "corners": {"MOST_DEGREE", "at_corners", "terms_of"},
    "cover": {"Goal", "Rows", "check_cover", "within"},
    "document": {"FORMAT", "VERSION", "Document", "read_document", "read_set", "written_set"},
    "fields": {"index", "items", "number", "record", "row", "shown", "sparse", "text"},
    "invariant": {"KEYS", "disturbance_box"},
    "factors": {"divided"},
    "intervals": {"PRECISION", "Box", "Interval", "Unknown", "enclose", "evaluator", "exact", "fraction", "steps_of"},
    "linear": {"combination", "largest", "vector"},
    "norm": {"at_model"},
    "plant": {"at_target"},
    "sampling": {"Samplings"},
    "slope_bounds": {"settled"},
    "taylor": {"enclose"},
    "terminal": {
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
    "tightening": {"MOST_MARGINS", "tightened_description"},
    "versions": {"lowest_version"},
    "volume": {"OUTSIDE", "Reason", "Reasons", "state_box"},
}
