"""Trees, and the bookkeeping that lets no leaf go unchecked."""

import pickle
from functools import partial
from itertools import islice

import pytest
from checker.samples import DIRECT, LIFTED, changed, check, scalar
from flint import fmpq

from certify.checker import effort
from certify.checker.enclosing import cover
from certify.checker.enclosing.cover import BATCH, RETRIES, Goal, check_leaves, leaves, retrying, violated, within
from certify.checker.enclosing.intervals import Interval
from certify.checker.fast import leaves as fast
from certify.problem import limits
from certify.problem.errors import Rejected, TooLarge
from certify.problem.reader import read_system
from certify.problem.work import Work


def box(*sides):
    return tuple(Interval(fmpq(low), fmpq(high)) for low, high in sides)


def full_tree(depth):
    return "s0 " * (2**depth - 1) + "b " * 2**depth


def test_a_tree_is_read_level_by_level_with_the_lower_half_first():
    assert list(leaves("s0  s1 s0\na b s1 c d e", box((0, 8), (-4, 4), (1, 2)), "cover")) == [
        (box((0, 4), (-4, 0), (1, 2)), "a"),
        (box((0, 4), (0, 4), (1, 2)), "b"),
        (box((6, 8), (-4, 4), (1, 2)), "c"),
        (box((4, 6), (-4, 0), (1, 2)), "d"),
        (box((4, 6), (0, 4), (1, 2)), "e"),
    ]


@pytest.mark.parametrize("tree", ["", "s0", "s0 b", "s0 s0 b b", "s0 b s0", "b b", "s0 b b s0 b b"])
def test_a_tree_with_a_gap_or_a_surplus_gives_no_leaf(tree):
    with pytest.raises(Rejected, match="the tree"):
        next(leaves(tree, box((0, 1)), "cover"))


LOSSY_MAPS = {
    "runs nothing": lambda judge, batches: [],
    "stops early": lambda judge, batches: map(judge, islice(batches, 1)),
    "loses the last batch": lambda judge, batches: list(map(judge, batches))[:-1],
    "loses a verdict": lambda judge, batches: (judge(batch)[:-1] for batch in batches),
    "gives something else than verdicts": lambda judge, batches: (["failed"] * len(batch) for batch in batches),
}


@pytest.mark.parametrize("name", LOSSY_MAPS)
def test_work_that_a_map_loses_counts_as_failed(name):
    with pytest.raises(Rejected):
        check(changed(DIRECT, "covers", [full_tree(7)]), Work(map=LOSSY_MAPS[name]))


@pytest.mark.parametrize("bad", [0, BATCH - 1, BATCH, 127])
def test_every_leaf_is_judged(bad):
    def judge(batch):
        return [sides[0].low != bad for sides, _ in batch]

    with pytest.raises(Rejected, match=rf"the leaf \[{bad}, {bad + 1}\]"):
        check_leaves(leaves(full_tree(7), box((0, 128)), "cover"), judge, Work(), "cover")


def test_a_leaf_beyond_the_range_of_floats_can_be_named():
    with pytest.raises(Rejected, match=r"e\+400"):
        check_leaves(leaves("b", box((0, 10**400)), "cover"), lambda _: [False], Work(), "cover")


def test_the_work_can_be_sent_to_other_processes():
    def remote(judge, batches):
        return [pickle.loads(pickle.dumps(partial(judge, batch)))() for batch in batches]

    check(LIFTED, Work(map=remote))
    with pytest.raises(Rejected):
        check(changed(LIFTED, "covers", ["s0 b x0"]), Work(map=remote))


def test_bounds_are_closed_and_none_is_no_bound():
    value = list(box((1, 2)))
    cases = [(1, 2), (None, 2), (1, None), (None, None), (2, 3), (0, 1), (2, None), (None, 1)]
    assert [within([bounds], value) for bounds in cases] == [True] * 4 + [False] * 4


def test_one_of_the_first_values_must_be_positive_to_violate():
    values = list(box((0, 1), (1, 2), (-1, 1)))
    assert [violated(count, values) for count in range(4)] == [False, False, True, True]


@pytest.mark.parametrize(("halvings", "passes"), [(RETRIES, True), (RETRIES + 1, False)])
def test_a_leaf_is_bisected_a_bounded_number_of_times(halvings, passes):
    system = read_system('[states]\nx = [0, 1]\ny = [0, 1]\nz = [0, 1]\n[dynamics]\nx = "y + z"\ny = "y"\nz = "z"')
    goal = Goal(
        system.graph.program(system.successor[:1]),
        lambda values: values[0].high - values[0].low <= fmpq(1, 2**halvings),
    )
    root = box((0, 1), (0, 1), (5, 5))  # x is unused and z has no width, so only y is worth splitting
    assert retrying(goal, root, Work())(root) is passes


def goal_of(text, low, high):
    system = read_system(scalar(text))
    return Goal(system.graph.program(system.successor), partial(within, [(low, high)]))


def test_a_constant_that_fails_has_no_side_to_split():
    assert not retrying(goal_of("2", None, 1), box((0, 1)), Work())(box((0, 1)))


@pytest.mark.parametrize(("module", "limit", "most"), [(effort, "COVER_LEAVES", 4), (limits, "COVER_DEPTH", 2)])
def test_a_tree_may_be_as_large_as_its_limits(module, limit, most, monkeypatch):
    monkeypatch.setattr(module, limit, most)
    assert len(list(leaves(full_tree(2), box((0, 1)), "cover"))) == 4
    with pytest.raises(TooLarge):
        next(leaves("s0 s0 s0 b b b s0 b b", box((0, 1)), "cover"))


@pytest.mark.parametrize(("depth", "exact", "passes"), [(0, False, 0), (3, False, 1), (3, True, 0)])
def test_floats_are_used_only_on_a_large_cover_and_never_when_exact(depth, exact, passes, monkeypatch):
    seen = []
    monkeypatch.setattr(cover, "WORTH_A_PASS", 100)
    monkeypatch.setattr(fast, "doubtful_in_tree", lambda *args: seen.append(args) or [])
    cover.check_cover(full_tree(depth), box((0, 1)), [], goal_of("x", 0, 1), Work(exact=exact), "cover")
    assert len(seen) == passes


@pytest.mark.usefixtures("always_a_pass")
def test_the_first_pass_confirms_no_sample_that_plain_intervals_would_not():
    found = [(box((0, 1)), "sample")]
    assert list(cover.doubtful_samples(iter(found), box((0, 1)), goal_of("x^2 - x", -1, fmpq(1, 2)), Work())) == found


def test_a_function_of_a_jump_sees_no_value_between_the_branches():
    goal = goal_of("(x/8 + where(x >= 0, 1, -1))^2", fmpq(1, 2), None)
    cover.check_cover("b", box((-1, 1)), [], goal, Work(), "cover")
    with pytest.raises(Rejected):
        cover.check_cover("b", box((-1, 1)), [], goal._replace(accepts=partial(within, [(2, None)])), Work(), "cover")
