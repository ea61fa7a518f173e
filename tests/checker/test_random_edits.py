"""Whatever is done to a valid certificate, it is refused in an orderly way or its claim is still true."""

import copy
import json
import random
import re
from collections import Counter
from fractions import Fraction

from checker.samples import VALID
from checker.simulation import flaw

from certify.checker.claims import check_document, statements
from certify.checker.document import read_document
from certify.problem.errors import InputError, Rejected
from certify.problem.work import Work

NUMBER = re.compile(r"(?<![\w.])[0-9]+(?:\.[0-9]+)?")
WORDS = [
    ("identity", "quadratic", "lifted", "linear"),
    ("b", "x0", "s0 b b", "s1 b b"),
    ("sqrt", "log", "tan", "sin", "abs", "exp"),
    ("+", "-", "*", "/"),
]
JUNK = [None, True, -1, 0, 1, 10**30, "", "0", "-1", "1e300", "x", "\ud800", "é\0", [], {}, [[]], [None], {"0": "1"}]


def places(value):
    """Each container within a JSON value, with each of its keys."""
    for key in list(value) if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


def reworded(text, rng):
    """The text with one number or one word changed."""
    numbers = list(NUMBER.finditer(text))
    words = [(match, kin) for kin in WORDS for word in kin for match in re.finditer(re.escape(word), text)]
    if numbers and (not words or rng.random() < 0.7):
        match = rng.choice(numbers)
        factor = rng.choice([-1, 0, 0.5, 0.875, 1.125, 1.5, 2, 4])
        new = str(float(Fraction(match[0])) * factor + rng.choice([0, 0, 0.25])).removesuffix(".0")
    elif words:
        match, kin = rng.choice(words)
        new = rng.choice(kin)
    else:
        return text
    return text[: match.start()] + new + text[match.end() :]


def edit_meaning(written, rng):
    """An edit that mostly keeps the shape, so that the rules themselves must catch it."""
    if rng.random() < 0.4:
        written["problem"] = reworded(written["problem"], rng)
        return
    holder, key = rng.choice(
        [(holder, key) for holder, key in places(written["claims"]) if type(holder[key]) in (str, int)]
    )
    holder[key] = reworded(holder[key], rng) if isinstance(holder[key], str) else rng.randrange(3)


def edit_shape(written, rng):
    spots = list(places(written))
    (holder, key), (other, other_key) = rng.choice(spots), rng.choice(spots)
    kind = rng.randrange(4)
    if kind == 0:
        del holder[key]
    elif kind == 1 and isinstance(holder, list):
        holder.insert(key, copy.deepcopy(rng.choice(holder)))
    else:
        holder[key] = copy.deepcopy(other[other_key] if kind == 2 else rng.choice(JUNK))


def verdict(text):
    """Any other exception fails the test, and so does a message that cannot be printed."""
    try:
        document = read_document(text)
        check_document(document, Work())
    except (InputError, Rejected) as error:
        assert str(error).isprintable(), text  # noqa: PT017
        return type(error) if isinstance(error, Rejected) else InputError
    assert all(line.isprintable() for line in statements(document)), text
    assert flaw(json.loads(text)) is None, text
    return "accepted"


def verdicts_after(edit, count, seed=0):
    rng, texts, found = random.Random(seed), [json.dumps(written) for written in VALID.values()], Counter()
    for _ in range(count):
        written = json.loads(rng.choice(texts))
        for _ in range(rng.randint(1, 3)):
            edit(written, rng)
        found[verdict(json.dumps(written))] += 1
    return found


def test_edits_of_numbers_and_words():
    found = verdicts_after(edit_meaning, 1500)
    assert found["accepted"] > 150
    assert found[Rejected] > 500


def test_edits_of_the_shape():
    found = verdicts_after(edit_shape, 1500)
    assert found[InputError] > 1000
    assert found[Rejected] > 15


def test_edits_of_the_characters():
    rng, found = random.Random(0), Counter()
    for written in VALID.values():
        text = json.dumps(written)
        for _ in range(60):
            start = rng.randrange(len(text))
            piece = rng.choice([*'"\\{}[],:-+/.e019 \n\0é', "\\u0000", "\\ud800", "\\n", "", text[start:][:30] * 2])
            found[verdict(text[:start] + piece + text[start + rng.randrange(3) :])] += 1
    assert found[InputError] > 1000
    assert found["accepted"] > 10
