"""The stated limits on input. Each lies well above real use; past one, input is refused at once."""

PROBLEM_BYTES = 6_000_000  # room for all the WEIGHTS as exact doubles
PROBLEM_MARKS = 256_000  # commas, opening brackets, backslashes, =, line ends and all beyond ASCII are slow to read
EXPRESSION_CHARACTERS = 256_000  # in a problem's expressions together, without the plain numbers of its arrays
WEIGHTS = 110_000  # entries of the vectors and matrices in [parameters]
CERTIFICATE_BYTES = 64_000_000
VARIABLES = 200  # states and disturbances together
NESTING = 60  # brackets, calls, signs and powers within one expression
EXPONENT = 1_000  # the n of x^n
DECIMAL_EXPONENT = 300  # the n of 1en
NEGATIVE_EXPONENT = 340  # the n of 1e-n: room for the smallest double
NUMBER_CHARACTERS = 8_000  # room for p/q with NUMBER_BITS in each
NUMBER_BITS = 13_000  # numerator or denominator of any coefficient; Python prints at most 4,300 digits
CONSTANT_BITS = 1_024  # before the point, in a constant that is not rational
WRITTEN_OUT = 10_000_000  # operations in a definition once the names in it are written out
PROBLEM_OPERATIONS = 250_000  # terms handled while one problem, or one later expression, is read
WEIGHT_OPERATIONS = 20  # and so many more for each of the problem's WEIGHTS
GRAPH_OPERATIONS = 2_000_000  # terms in one graph, with every iterate
LOOK_OPERATIONS = 10_000_000  # terms in the path of an exact flow, counted again for each look at a limit
POLYNOMIAL_PRODUCTS = 200_000  # products of two terms in one expansion
OBSERVABLE_STEP = 200
OBSERVABLES = 5_000
PULL_BACK = 100_000
COVER_DEPTH = 400
