"""The functions that are no operation of the graph, each as a formula in those that are."""

# The angle of (x, y) is π/4 and that of the same point turned back by π/4, whose half has the tangent below.
# The max only keeps that defined in the third quadrant, where the formula is not used.
_ANGLE = "pi/4 + 2*atan(({y} - {x})/max(sqrt(2*a^2 + 2*b^2) + {x} + {y}, sqrt(2*a^2 + 2*b^2)/4))"
_ARCSINE = "2*atan(a/(1 + sqrt(1 - a^2)))"

# The arguments are a and b. A function is defined just where its formula is.
FORMULAS = {
    "relu": "max(a, 0)",
    "sigmoid": "(1 + tanh(a/2))/2",
    "softplus": "log(1 + exp(a))",
    "sinh": "(exp(a) - exp(-a))/2",
    "cosh": "(exp(a) + exp(-a))/2",
    "log10": "log(a)/log(10)",
    "hypot": "sqrt(a^2 + b^2)",
    "asin": _ARCSINE,
    "acos": f"pi/2 - {_ARCSINE}",
    "sign": "where(a >= 0, where(a > 0, 1, 0), -1)",
    "atan2": f"where(max(a, b) >= 0, {_ANGLE.format(y='a', x='b')}, {_ANGLE.format(y='-a', x='-b')} - pi)",
}
