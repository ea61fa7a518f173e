"""Which leaves the first pass confirms, and that the exact code judges all the others."""

import itertools
import pickle
import random
from fractions import Fraction
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from flint import fmpq

from certify.checker import effort
from certify.checker.enclosing import cover
from certify.checker.enclosing.cover import RETRIES, Family, Goal, Reason, Rows, check_cover, violated, within
from certify.checker.enclosing.intervals import Interval, Unknown, exact
from certify.checker.fast import leaves, programs
from certify.problem import work
from certify.problem.errors import OutOfTime, Rejected
from certify.problem.reader import read_system
from certify.problem.work import Work
from certify.workers import working as workers

SYSTEM = read_system('[states]\nx = [-1, 1]\ny = [-1, 1]\n[dynamics]\nx = "x"\ny = "y"')

pytestmark = pytest.mark.usefixtures("always_a_pass")


def number(value):
    return None if value is None else exact(Fraction(value))


def box(*sides):
    return tuple(Interval(number(low), number(high)) for low, high in sides)


SQUARE = box((0, 1), (0, 1))


def program(*texts):
    return SYSTEM.graph.program([SYSTEM.function(text).node for text in texts])


def bounded(text, low=None, high=None):
    return Goal(program(text), partial(within, [(number(low), number(high))]))


def family(goal):
    return Family(goal.program, {"b": Reason(goal.program.outputs, goal.accepts)})


def strips(depth):
    return "s0 " * (2**depth - 1) + "b " * 2**depth


def doubted(goal, tree="b", root=SQUARE, work=None):
    """The doubtful leaves, counted from the first leaf."""
    tokens = tree.split()
    places = leaves.doubtful_in_tree(tokens, root, [family(goal)], work or Work())
    return sorted(place - tokens.index("b") for place in places)


def random_tree(draw, splits, deep):
    tokens, width = [], 1
    while width:
        chosen = {draw.randrange(width)} if deep else {place for place in range(width) if draw.random() < 0.8}
        chosen = chosen if len(tokens) < 2 * splits else set()
        tokens += [f"s{draw.randrange(2)}" if place in chosen else "b" for place in range(width)]
        width = 2 * len(chosen)
    return " ".join(tokens)


@pytest.mark.parametrize("deep", [False, True])
@pytest.mark.parametrize(
    "root",
    [
        box(("-1/3", "0.7"), ("1e9", "1000000000.1")),
        box((-1, 1), ("-1e-200", "1e-350")),
        box((-3, 0), ("0.1", "0.1")),
        box((0, "0.7"), ("-1000000000.1", "-1e9")),
    ],
)
def test_each_box_in_doubles_holds_its_leaf_and_little_more(root, deep, monkeypatch):
    tree, seen = random_tree(random.Random(3), 150, deep), []
    monkeypatch.setattr(leaves._Judge, "__call__", lambda _, batch: seen.append(batch[2]))
    found = list(cover.leaves(tree, root, "cover"))
    leaves.doubtful_in_tree(tree.split(), root, [family(bounded("x"))], Work())
    leaves.doubtful_among(found, root, [family(bounded("x"))], Work(), plain=False)
    assert len(found) > 100
    assert len(seen) == 2
    for boxes in seen:
        for (sides, _), rounded in zip(found, np.transpose(boxes).tolist(), strict=True):
            for side, (low, high), whole in zip(sides, rounded, root, strict=True):
                room = (abs(whole.low) + abs(whole.high)) / 10**11 + fmpq(1, 10**100)
                assert side.low - room <= number(low) <= side.low <= side.high <= number(high) <= side.high + room


@pytest.mark.parametrize("side", [("1e100", "2e100"), ("-1e400", 0), (0, "1e400"), ("-2e100", "-1e100")])
def test_a_root_beyond_the_models_is_left_to_the_exact_code(side):
    assert doubted(bounded("atan(x)"), strips(1), box(side, (0, 1))) == [0, 1]
    check_cover(strips(1), box(side, (0, 1)), [], bounded("atan(x)"), Work(), "cover")


def test_a_face_of_the_root_is_kept_exactly():
    assert doubted(bounded("sqrt(x)"), strips(2)) == []
    assert doubted(bounded("x", 0, 1), strips(2)) == []


@pytest.mark.parametrize(
    ("low", "high", "expected"), [("0.2", None, [0, 1]), (None, "0.7", [5, 6, 7]), ("0.1", "0.9", [0, 7]), (-1, 2, [])]
)
def test_only_leaves_within_the_bounds_are_confirmed(low, high, expected):
    goal = bounded("x", low, high)
    assert doubted(goal, strips(3)) == expected
    assert doubted(goal._replace(accepts=lambda values: goal.accepts(values)), strips(3)) == expected  # noqa: PLW0108


def test_every_output_must_meet_its_own_bounds():
    goal = Goal(program("x", "-x"), partial(within, [(None, number("0.9")), (None, number("-0.1"))]))
    assert doubted(goal, strips(3)) == [0, 7]


@pytest.mark.parametrize(("low", "high"), [("1e-400", None), (None, 1 - Fraction(1, 10**30))])
def test_a_bound_that_is_missed_by_less_than_a_rounding_fails(low, high):
    with pytest.raises(Rejected):
        check_cover("b", SQUARE, [], bounded("x", low, high), Work(), "cover")


def test_a_row_is_violated_only_strictly_and_only_by_the_signed_outputs():
    assert doubted(Goal(program("x", "x + 1"), partial(violated, 1)), strips(2)) == [0]
    assert doubted(Goal(program("x - 0.6", "0.4 - x"), partial(violated, 2)), strips(3)) == [3, 4]


def test_a_goal_of_another_kind_is_not_taken_for_a_usual_one():
    assert doubted(Goal(program("x"), partial(lambda bounds, values: False, [(None, None)]))) == [0]


def test_a_goal_that_is_undefined_or_cannot_tell_confirms_nothing():
    def unsure(values):
        raise Unknown

    assert doubted(bounded("log(x - 0.3)"), strips(2)) == [0, 1]
    assert doubted(Goal(program("x", "log(x - 0.3)"), lambda _: True), strips(2)) == [0, 1]
    assert doubted(Goal(program("x"), unsure)) == [0]


def test_a_clipped_value_meets_its_limit_with_equality():
    clipped = "3*min(max(9*x - 4, -0.1), 0.1)"
    assert doubted(bounded(clipped, "-0.3", "0.3"), strips(2)) == []
    assert doubted(bounded(clipped, "-0.3", "0.2" + "9" * 30), strips(2)) == [1, 2, 3]
    assert doubted(bounded(clipped, "-0.2" + "9" * 30, "0.3"), strips(2)) == [0, 1]
    assert doubted(bounded("min(log(x - 0.3), 0.1)", None, "0.1"), strips(2)) == [0, 1]
    for sign, low, high in ((1, None, "1e60"), (-1, "-1e60", None)):
        assert doubted(bounded("min(x, 1e61)", low, high), root=box([f"{sign * 15}e59"] * 2, (0, 1))) == [0]


def test_each_leaf_gets_its_own_row_and_needs_no_other_to_be_defined():
    rows = program("sqrt(x - 0.7) - 0.1", "0.3 - x^2", "x^2 - 0.2 + log(x)/99", "0.6 - x")
    goal, good = bounded("x"), ["x1", "x3", "x2", "x0"]
    tokens = ["s0"] * 3 + good
    assert not leaves.doubtful_in_tree(tokens, SQUARE, cover._families(tokens, Rows(rows), goal), Work())
    for chosen in itertools.permutations(good):
        tokens = ["s0"] * 3 + list(chosen)
        true = [{"x1", "x3"}, {"x1", "x3"}, {"x2"}, {"x0", "x2"}]
        false = {3 + place for place, token in enumerate(chosen) if token not in true[place]}
        assert leaves.doubtful_in_tree(tokens, SQUARE, cover._families(tokens, Rows(rows), goal), Work()) == false


@pytest.mark.parametrize(("halvings", "expected"), [(RETRIES, []), (RETRIES + 1, [0])])
@pytest.mark.parametrize(("text", "root"), [("y", SQUARE), ("x + y", box((5, 5), (1, 2))), ("x", SQUARE)])
def test_a_leaf_is_halved_as_often_as_by_the_exact_code(text, root, halvings, expected, monkeypatch):
    monkeypatch.setattr(leaves, "BATCH", 64)
    goal = Goal(program(text), lambda values: values[0].high - values[0].low <= fmpq(3, 2 ** (halvings + 1)))
    assert doubted(goal, root=root) == expected


def test_the_side_that_is_widest_beside_the_roots_is_halved():
    goal = Goal(program("(x - 500)/64 + y"), lambda values: values[0].high - values[0].low <= fmpq(9, 64))
    assert doubted(goal, root=box((500, 564), (0, 1))) == []


@pytest.mark.parametrize("spike", ["0.01", "0.3", "0.49", "0.51", "0.99"])
def test_both_halves_must_pass(spike):
    goal = bounded(f"abs(x - {spike}) + y/1e9", "1e-6")
    assert doubted(goal) == [0]
    assert doubted(goal, strips(1)) == [float(spike) > 0.5]


def test_halves_count_for_their_own_leaf():
    # Only the upper half of the second leaf fails, and the first is doubtful until it is halved.
    narrow = Goal(program("x"), lambda values: values[0].high - values[0].low < fmpq(1, 100) and values[0].high < 1)
    assert doubted(narrow, strips(6)) == [63]


def test_a_false_leaf_is_not_halved_for_long(monkeypatch):
    counts, enclose = [], programs.Evaluator.enclose
    monkeypatch.setattr(programs.Evaluator, "enclose", lambda *args: counts.append(args[1].low.size) or enclose(*args))
    assert len(doubted(bounded("x", 2), strips(3))) == 8
    assert counts == [2 * 8, 2 * leaves.FEW, 2 * leaves.FEW]


def test_samples_get_plain_intervals_and_no_halving():
    goal, sample = bounded("x - x^2", None, "0.3"), [(SQUARE, "sample")]
    assert list(cover.doubtful_samples(iter(sample), SQUARE, goal, Work())) == sample
    assert (
        list(cover.doubtful_samples(iter([(box((0, 0), (0, 1)), "sample"), *sample]), SQUARE, goal, Work())) == sample
    )


WAVY = bounded("sin(9*x)*cos(y)", "-0.97")  # false on the strips 127 to 141 of 256


def test_batches_shrink_to_fit_in_memory(monkeypatch):
    expected, widths, variable = doubted(WAVY, strips(8)), [], programs.models.variable
    assert expected == list(range(127, 142))
    monkeypatch.setattr(programs, "MOST_DOUBLES", 1000)
    monkeypatch.setattr(programs.models, "variable", lambda i, side: widths.append(len(side.low)) or variable(i, side))
    assert doubted(WAVY, strips(8)) == expected
    assert 8 <= max(widths[-6:]) <= 32
    monkeypatch.setattr(effort, "TAYLOR_TERMS", 100)
    assert doubted(bounded("sin(" * 30 + "x" + ")" * 30)) == []  # models that are done with do not count
    monkeypatch.setattr(effort, "TAYLOR_TERMS", 5)
    assert len(doubted(WAVY, strips(2))) == 4


LOSSY_MAPS = {
    "runs nothing": lambda judge, batches: [],
    "stops early": lambda judge, batches: map(judge, itertools.islice(batches, 1)),
    "repeats the first answer": lambda judge, batches: list(map(judge, batches))[:1] * 4,
    "gives something else": lambda judge, batches: ([True] * 511 for _ in batches),
}


@pytest.mark.parametrize("name", LOSSY_MAPS)
def test_work_that_a_map_loses_confirms_nothing(name, monkeypatch):
    monkeypatch.setattr(leaves, "BATCH", 64)
    assert set(doubted(bounded("x"), strips(8), work=Work(LOSSY_MAPS[name]))) >= set(range(64, 256))


def test_the_work_can_be_sent_on_after_it_has_begun_here(monkeypatch):
    def remote(judge, batches):
        return [judge(next(batches)), *(pickle.loads(pickle.dumps(partial(judge, batch)))() for batch in batches)]

    monkeypatch.setattr(leaves, "BATCH", 64)
    assert doubted(WAVY, strips(8), work=Work(remote)) == doubted(WAVY, strips(8))


@pytest.mark.parametrize("answers", [[False], [True, False]], ids=["here", "in the worker"])
def test_odd_arithmetic_confirms_nothing(answers, monkeypatch):
    monkeypatch.setattr(leaves, "arithmetic_is_standard", itertools.chain(answers, itertools.repeat(True)).__next__)
    assert doubted(bounded("x"), strips(1)) == [0, 1]


def test_the_clock_is_read_at_each_step(monkeypatch):
    monkeypatch.setattr(work, "time", SimpleNamespace(time=itertools.count().__next__))
    with pytest.raises(OutOfTime):
        doubted(bounded("sin(" * 20 + "x" + ")" * 20), work=Work(deadline=15))


def test_the_pass_is_skipped_when_asked_and_on_small_covers(monkeypatch):
    calls = []
    monkeypatch.setattr(leaves, "doubtful_in_tree", lambda *_: calls.append(1) or set())
    monkeypatch.setattr(cover, "WORTH_A_PASS", 1000)
    for depth, exactly, expected in ((6, True, []), (5, False, []), (6, False, [1])):
        check_cover(strips(depth), SQUARE, [], bounded("x"), Work(exact=exactly), "cover")
        assert calls == expected


@pytest.mark.parametrize(
    ("exactly", "last"),
    [(False, "128 of a cover's 128 leaves are confirmed"), (True, "128 leaves of a cover are checked exactly")],
)
def test_only_a_long_check_shows_progress(exactly, last, monkeypatch):
    monkeypatch.setattr(leaves, "BATCH", 64)
    for quiet, expected in ((1e9, []), (0, [last.replace("128", "64", 1), last])):
        monkeypatch.setattr(workers, "QUIET_SECONDS", quiet)
        heard = []
        with workers.working(None, 1, None, heard.append) as working:
            check_cover(strips(7), SQUARE, [], bounded("x"), working._replace(exact=exactly), "cover")
        assert heard == expected
