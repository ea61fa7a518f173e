"""survivors.txt: which mutant each of its entries means today."""

from collections import defaultdict
from pathlib import Path

FILE = Path(__file__).with_name("survivors.txt")


def entries(text):
    return [line for line in text.splitlines() if line and not line.startswith("#")]


def _function_and_fault(label):
    place, _, fault = label.partition(": ")
    return place.rpartition(".")[2], fault


def _fault(label):
    return label.partition(": ")[2]


def resolve(listed, labels):
    """The label for each entry that is not stale.

    An entry follows its code into another file or class, or else another function, if just one mutant can be meant.
    So no reason ever explains two mutants.
    """
    found = {entry: entry for entry in listed if entry in labels}
    for key in (_function_and_fault, _fault):
        taken, lost, free = set(found.values()), defaultdict(list), defaultdict(list)
        for entry in set(listed) - found.keys():
            lost[key(entry)].append(entry)
        for label in labels:
            if label not in taken:
                free[key(label)].append(label)
        found |= {lost[each][0]: free[each][0] for each in lost if len(lost[each]) == len(free[each]) == 1}
    return found


def tidied(text, kept):
    """With each entry renamed as `kept` says, without the others, and without reasons that explain nothing."""
    heading, *groups = text.strip().split("\n\n")
    groups = (
        "\n".join(kept.get(line, line) for line in group.splitlines() if line in kept or line.startswith("#"))
        for group in groups
    )
    return "\n\n".join([heading, *filter(entries, groups)]) + "\n"
