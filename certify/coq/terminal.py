"""The theorem `terminal_cost`, and its evidence for theories/Terminal.v.

There y lists z, for which x = x* + axes·z, and then the states that the target follows.
"""

from collections.abc import Sequence
from fractions import Fraction
from itertools import chain, product

from certify.checker import fields
from certify.checker.document import Document, read_set
from certify.checker.enclosing.algebra import exact_matrix
from certify.checker.enclosing.intervals import Interval, Unknown, enclose, exact, fraction
from certify.checker.further import terminal
from certify.checker.plant import at_target, steadiness
from certify.coq.costs import Costs, term_of
from certify.coq.evidence import known, multipliers_on
from certify.coq.formulas import Block
from certify.coq.growth import Growth, Matrix, drift_script, inverted, ratios, read_point, table
from certify.coq.nodes import constant
from certify.coq.rows import Rows, limit_functions
from certify.coq.script import Script, computed, linear, only
from certify.coq.statement import Statement, definition
from certify.coq.terms import Term
from certify.coq.text import BeyondReach, listed, wrapped
from certify.coq.tightened import Tightened
from certify.problem.graph import ONE, ZERO
from certify.problem.inequalities import STRICT_MARGIN

_KEYS = ("steps", "weight", "slack", "far", "axes", "balance", "root", "cover")
_MOST_PIECES = 256
_HAIR = Fraction(1, 10**12)  # relative room, where an equality would not survive rounding


class Terminal:
    """`definitions` give V, `evidence` is replayed, and `claim` is what then follows."""

    def __init__(self, document: Document, statement: Statement, core: Rows | Tightened) -> None:
        system, cost = document.system, terminal.read_terminal_cost(document)
        assert cost
        assert system.cost
        self._system, self._statement, self._core, self._cost = system, statement, core, cost
        self._set, self._main = read_set(document), document.claims["invariant"]
        following = ("pieces", "drift") if system.followed else ()
        self._written = known(document.claims["terminal_cost"], *_KEYS, *following)
        self._order, self._size = [*system.steered, *system.followed], len(system.steered)
        self._axes = [read_point(row, self._size) for row in fields.items(self._written["axes"], self._size)]
        self._forms = inverted(exact_matrix(self._axes))
        self._sides = fields.items(self._written["root"], len(system.states))
        self._root = [[fields.number(self._sides[index][end]) for end in ("low", "high")] for index in self._order]
        self._weights = [[[self._value(entry) for entry in row] for row in weight] for weight in system.cost]
        self._costs = Costs(system, statement)

        block, weight = Block(system), [[ZERO] * len(system.states) for _ in system.states]
        for (i, j), (row, column) in zip(
            product(range(self._size), repeat=2), product(system.steered, repeat=2), strict=True
        ):
            weight[row][column] = cost.weight[i][j]
        rows, slack = [[term_of(block, each) for each in row] for row in weight], term_of(block, cost.slack)
        step, w = ("(fun x => f x W_centre)", " W_centre") if system.disturbances else ("f", "")
        last = f"(fun state => quadratic P_weight (minus state {self._costs.target('state')}))"
        value = f"cost_to_go {step} (fun x => stage_cost x (law x)) {last} (N.to_nat {cost.steps}) x"
        self.definitions = [
            definition("", "P_weight", "", "list (list R)", block.array("", [list(row) for row in rows])),
            definition("The terminal cost.", "V", "x", "R", wrapped(value)),
        ]
        self.remark = "On S, the terminal cost is defined, is not negative, and falls by the stage cost."
        self.claim = (
            f"forall x, S x -> defined x{w} /\\ 0 <= V x /\\ V (f x{w}) - V x + stage_cost x (law x) <= {slack.real}"
        )
        gaps = [] if system.followed else [term_of(block, each) for each in self._steadiness()]
        if gaps:
            self.remark = f"The target is in S, and nearly steady.\n    {self.remark}"
            self.claim = (
                f"S target_state /\\\n"
                f"  Forall (fun gap => Rabs gap <= {gaps[0].real}) (minus (f target_state{w}) target_state) /\\\n"
                f"  Forall (fun gap => Rabs gap <= {gaps[1].real}) (minus (law target_state) target_input) /\\\n"
                f"  {self.claim}"
            )
        twins = [*self._costs.twins, listed(list(map(block.data, rows))), block.data([slack, *gaps])]
        scripts = [self._about_weights(), self._near(), self._far()]
        record = [f"near_target {self._to_near()}", limit_functions(system, system.limits)]
        self.evidence = [
            "\n".join(["Definition costs := Cost", *map(wrapped, twins)]) + ".",
            self._growth().definition("near_target"),
            *map(str, scripts),
            "\n".join(["Definition decrease := Terminal", *map(wrapped, record), "  about_weights near far."]),
            computed("placed", f"points_accepted problem costs {core.builder} {str(not system.followed).lower()}"),
            computed("falls", f"terminal_accepted problem costs decrease {core.builder}"),
            f"Definition points := points_sound _ _ {core.region} _ {core.region_built} _ placed.",
        ]

    def proof(self, settles: str, invariant: str) -> str:
        """From terms for the main claim, and for how the orbits of S reach the core."""
        core, main = self._core, f"(proj2 ({invariant}))"
        step = "x _ here (proj1 points)" if self._system.disturbances else "x here"
        claim = (
            f"terminal_claim _ _ _ {core.region} _ {core.region_built} _ _ (N.to_nat {self._cost.steps}) falls "
            f"{settles} eq_refl {core.within} (fun x here => proj1 (proj1 {main} x here)) "
            f"(fun x here => proj2 {main} {step})"
        )
        if self._system.followed:
            return claim
        rest = f"conj (proj1 (proj2 H)) (conj (proj2 (proj2 H)) ({claim}))"
        return f"let H := proj2 points eq_refl in conj (proj1 (proj1 {settles} _ (proj1 H))) ({rest})"

    def _steadiness(self) -> list[str]:
        try:
            return steadiness(self._system)
        except Unknown:
            raise BeyondReach("a target at which f may be undefined") from None

    def _value(self, node: int) -> list[Fraction]:
        return list(map(fraction, self._enclosed([node], [])[0]))

    def _enclosed(self, nodes: Sequence[int], box: Sequence[Interval]) -> list[Interval]:
        try:
            return enclose(self._system.graph.program(nodes), box)
        except Unknown:
            raise BeyondReach("a target at which f may be undefined") from None

    @property
    def _box(self) -> list[Interval]:
        """The root, in the order of the states."""
        return [Interval(*map(exact, self._root[self._order.index(index)])) for index in range(len(self._order))]

    def _rounded(self, which: int, side: int) -> Matrix:
        """A rational matrix below or above Q or R. R is raised where it is singular, as the slopes need it definite."""
        weight = self._weights[which]
        rounded = [[entry[side] for entry in row] for row in weight]
        singular = which and side and not exact_matrix(rounded).det()
        for i, row in enumerate(rounded):
            if singular or weight[i][i][0] != weight[i][i][1]:
                row[i] += (2 * side - 1) * _HAIR * (row[i] or _HAIR)
        return rounded

    def _roundings(self, script: Script, side: int) -> list[list[tuple[int, int]]]:
        """For Q and for R, pairs of facts whose products put `_rounded` in its place."""
        found, errors = [], [0, len(self._order)]
        first = errors[1] + len(self._weights[1])
        for which, weight in enumerate(self._weights):
            total, sign = [], Fraction(2 * side - 1)
            for i, row in enumerate(self._rounded(which, side)):
                if weight[i][i] != [row[i]] * 2:
                    gap = linear([(first + i * (len(weight) + 1), sign)], -sign * row[i])
                    total.append(
                        (script.add(f"Algebra (Own {gap}) Zero"), script.add(f"Square {only(errors[which] + i)}"))
                    )
            found.append(total)
            first += len(weight) ** 2
        return found

    def _about_weights(self) -> Script:
        script = Script("about_weights", 0)
        for products in [*self._roundings(script, 0), []]:
            script.by_algebra(_products(products, "Zero"))
        return script

    def _near(self) -> Script:
        script = Script("near", 1)
        products = [*chain(*self._roundings(script, 1))]
        script.by_algebra(_products(products, only(0)))
        return script

    def _blocks(self, *, local: bool) -> tuple[Block, list[Term]]:
        """x* for the steered states, from x or from y."""
        names = self._system.state_names
        block = Block(self._system, state=[names[index] for index in self._order] if local else names)
        return block, [term_of(block, self._costs.states[index][1]) for index in self._system.steered]

    def _to_near(self) -> str:
        block, target = self._blocks(local=False)
        errors = [f"(Sub (At 0 {index}) {at.data})" for index, at in zip(self._system.steered, target, strict=True)]
        results = [*(_sum(form, errors) for form in self._forms), *(f"At 0 {at}" for at in self._system.followed)]
        return block.data([Term("", each) for each in results])

    def _to_state(self) -> str:
        (block, target), z = self._blocks(local=True), [f"(At 0 {place})" for place in range(len(self._order))]
        results = [f"(Add {at.data} {_sum(row, z)})" for at, row in zip(target, self._axes, strict=True)]
        results += z[self._size :]
        return block.data([Term("", results[self._order.index(index)]) for index in range(len(z))])

    def _gaps(self) -> str:
        block, target = self._blocks(local=False)
        results = [f"(Sub (At 1 {index}) {at.data})" for index, at in zip(self._system.steered, target, strict=True)]
        for (_, law), (_, steady) in zip(self._costs.laws, self._costs.inputs, strict=True):
            results.append(f"(Sub {term_of(block, law).data} {term_of(block, steady).data})")
        return block.data([Term("", each) for each in results])

    def _growth(self) -> Growth:
        system, size, drift = self._system, self._size, self._written.get("drift")
        q, r = self._rounded(0, 1), self._rounded(1, 1)
        axes, p = exact_matrix(self._axes), self._cost.weight
        before = (
            axes.transpose()
            * (exact_matrix(p) - exact_matrix([[q[i][j] for j in system.steered] for i in system.steered]))
            * axes
        )
        after = [*([*row, *[ZERO] * len(r)] for row in p), *([*[ZERO] * size, *row] for row in r)]
        if drift is None:
            values = self._enclosed(at_target(system, terminal.deviations(system)), terminal.at_rest(system, self._box))
            sizes = [fraction(each.magnitude().high) for each in values]
        else:
            sizes = read_point(known(drift, "bounds", "cover")["bounds"], len(after))
        offset = sum(abs(after[i][j]) * sizes[i] * sizes[j] for i, j in product(range(len(after)), repeat=2))
        share = float(offset / self._cost.slack) if self._cost.slack else 0.0
        # Coq encloses the drift in its own way, so it gets more room where that costs nothing.
        kept = 1 - _HAIR - Fraction(f"{max(share * 1.001, min(100 * share, 1e-6)):.4e}")
        # Wider for the followed states, so that a leaf on the edge of their range is strictly within.
        root = [[-ONE, ONE]] * size + [_widened(side) for side in self._root[size:]]
        pieces = [fields.index(each, _MOST_PIECES + 1) for each in self._written.get("pieces", [])]
        balances = (
            read_point(each, len(after) + size)
            for each in (self._written["balance"] if pieces else [self._written["balance"]])
        )
        free = len(system.followed)
        tree = self._renumbered(fields.text(drift["cover"]), size) if drift else "b"
        return Growth(
            *(self._to_state(), self._gaps(), [ZERO] * size, root, [], table(before), after, self._cost.slack, kept),
            [ratios(each[: len(after)], each[len(after) :]) for each in balances],
            _cells(size, pieces),
            drift_script("at_target", root, free, tree),
        )

    def _renumbered(self, tree: str, unbounded: int = 0) -> str:
        """The tree in y, or in its last entries if the first have no side in the root."""
        splits = {f"s{index}": f"s{place - unbounded}" for place, index in enumerate(self._order)}
        return " ".join(splits.get(token, token) for token in tree.split())

    def _far(self) -> Script:
        system, size, first, rows = self._system, self._size, len(self._order), len(self._set.rows)
        script = Script("far", rows + 1 + len(self._statement.pieces))
        self._core.bounded(script, self._main, first)
        parts = terminal.target_parts(system)
        rests = self._enclosed([rest for _, rest in parts], self._box)
        for place in range(size, first):
            self._side(script, place, {self._order[place]: ONE}, [ZERO, ZERO])
        for place, form in enumerate(self._forms):
            terms = dict(zip(system.steered, form, strict=True)) | dict.fromkeys(system.followed, ZERO)
            shift = [ZERO, ZERO]
            for weight, (weights, _), rest in zip(form, parts, rests, strict=True):
                terms |= {index: terms[index] - weight * each for index, each in weights.items()}
                shift = [
                    old + new for old, new in zip(shift, sorted(weight * fraction(end) for end in rest), strict=True)
                ]
            self._side(script, place, terms, shift)
        tree, facts = self._renumbered(fields.text(self._written["cover"])), [rows]
        tokens = set(tree.split())
        for place, limit in enumerate(system.limits):
            facts.append(rows)
            if f"x{place + 1}" in tokens:
                bound = limit.bound + STRICT_MARGIN * limit.strict
                piece = linear([(first + self._core.quantities + place, Fraction(limit.sign))], -bound)
                whole = [str(rows + 1 + at) for at, places in enumerate(self._statement.pieces) if place in places]
                facts[-1] = script.add(f"Pieces (Own {piece}) {listed(whole)}")
        script.results.append(script.cover(["(Target 0, Zero, None)"], 1, tree, [*facts, *range(rows)], last=True))
        return script

    def _side(self, script: Script, place: int, terms: dict[int, Fraction], shift: Sequence[Fraction]) -> None:
        """Bound an entry of y, which is terms·x less something within the shift."""
        entry, ends, facts = self._sides[self._order[place]], self._root[place], []
        loose = shift[0] != shift[1]
        for sign, key, end, wide in zip((-1, 1), ("low", "high"), ends, _widened(ends), strict=True):
            form = [(len(self._order) + index, sign * weight) for index, weight in terms.items()]
            multipliers = linear(multipliers_on(entry[f"{key}_proof"], range(len(self._set.rows))))
            facts.append(script.add(f"Linear (Own {linear(form, -sign * (end + shift[sign < 0]))}) {multipliers}"))
            if loose:
                claim = f"(Own {linear([(place, Fraction(sign))], -sign * wide)}, {only(facts[-1])}, None)"
                facts[-1] = script.cover([claim], 1, "b", [], last=True)
        script.bound(place, _widened(ends) if loose else ends, facts)


def _products(pairs: Sequence[tuple[int, int]], rest: str) -> str:
    return "".join(f"(Factor {first} {only(second)} " for first, second in pairs) + rest + ")" * len(pairs)


def _widened(side: Sequence[Fraction]) -> list[Fraction]:
    low, high = side
    return [low - _HAIR * (high - low), high + _HAIR * (high - low)]


def _sum(weights: Sequence[Fraction], parts: Sequence[str]) -> str:
    terms = [f"(Add (Mul {constant(weight)} {part}) " for weight, part in zip(weights, parts, strict=False) if weight]
    return f"{''.join(terms)}(Int 0){')' * len(terms)}"


def _cells(first: int, pieces: Sequence[int]) -> list[int]:
    """A tree that halves each followed state until it is as fine as its pieces. A leaf names its centre's balance."""
    digits, leaves = [], [0]
    for place, count in enumerate(pieces, first):
        depth = (count - 1).bit_length()
        digits += [2 * place + 1] * (len(leaves) * (2**depth - 1))
        leaves = [leaf * count + (2 * at + 1) * count // 2 ** (depth + 1) for leaf in leaves for at in range(2**depth)]
    return [*digits, *(2 * leaf + 2 for leaf in leaves)]
