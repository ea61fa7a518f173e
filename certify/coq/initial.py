"""The claim on the initial set, for theories/Initial.v."""

import re

from certify.checker import fields
from certify.checker.document import Document
from certify.checker.enclosing.cover import numbered
from certify.checker.enclosing.stepper import MOST_GENERATORS
from certify.checker.further.initial import KEYS, read_question
from certify.checker.further.initial_set import initial_of, start_nodes
from certify.checker.kinds.parallelotopes import read_cores, read_matrix
from certify.coq import legs, nodes
from certify.coq.evidence import known
from certify.coq.legs import Leg
from certify.coq.returning import Havens
from certify.coq.rows import observed
from certify.coq.script import computed
from certify.coq.statement import Statement
from certify.coq.text import BeyondReach, listed, long_list, wrapped
from certify.problem.work import Work


class Initial:
    """It adds the question to the statement. `evidence` is replayed, and then `proof` is a term for `claim`."""

    def __init__(self, document: Document, statement: Statement, havens: Havens) -> None:
        system, written = document.system, known(document.claims["initial"], *KEYS)
        self._horizon, while_in_box = read_question(document)
        traps, size = read_cores(system, fields.items(written["traps"]), Work()), len(system.states)
        self._traps, self._cores = len(traps), havens.places
        first, *trees = fields.items(written["covers"], 1 + len(traps))
        root = [list(map(fields.number, fields.items(side, 2))) for side in fields.items(written["box"], size)]
        starts = statement.starts(initial_of(system))
        self.claim, box = statement.question(self._horizon, while_in_box)

        self.evidence = legs.source("start_cover", legs.own_chart(system), root, first, self._leg)
        for place, (trap, tree) in enumerate(zip(traps, trees, strict=True)):
            _, twins = observed(system, statement, trap.as_rows(system).observables, f"trap{place}_g")
            self.evidence += legs.region(f"trap_cover_{place}", system, trap, tree, self._leg)
            sides = wrapped(f"{listed(twins)} {listed(legs.rows(system, trap))}")
            self.evidence.append(f"Definition trap_{place} := Region\n{sides} trap_cover_{place}.")
        budget = fields.index(written["generators"], MOST_GENERATORS + 1)
        frame = legs.frame_chart(system, read_matrix(written["frame"], system))
        fixed = legs.unmoved(system, [root[index] for index in system.constant_states])
        point = start_nodes(system, list(map(fields.text, fields.items(written["witness"], size))))
        horizon = "None" if self._horizon is None else f"(Some {self._horizon}%N)"
        arguments = f"problem start_course start_set start_point start_cover traps {havens.facts} {horizon}"
        self.evidence += [
            long_list("traps", "region", [f"trap_{place}" for place in range(len(traps))], "; "),
            f"Definition start_course := Course\n{wrapped(f'{budget} {frame} {box} {fixed}')}.",
            f"Definition start_set :=\n{wrapped(starts)}.",
            f"Definition start_point :=\n{wrapped(nodes.block(system, point))}.",
            computed("followed", f"initial_accepted {arguments}"),
        ]
        self.proof = f"initial_claim _ _ _ _ _ _ _ _ followed {havens.proof}"

    def _leg(self, token: str) -> Leg:
        """End 0 is the horizon. Then come the traps, the cores, and the outside of the box."""
        if not (found := re.fullmatch("k([0-9]{1,9})(h|o|[ct][0-9]+)", token)):
            raise BeyondReach(f"the token {token[:40]!r} of a cover")
        steps, end = int(found[1]), found[2]
        if end == "h":
            steps = steps if self._horizon is None else min(steps, self._horizon)
            return Leg(steps, steps, 0)
        if end[0] == "t":
            return Leg(steps, legs.patience(steps), 1 + numbered(end, "t", self._traps))
        core = len(self._cores) if end == "o" else self._cores[numbered(end, "c", len(self._cores))]
        if core is None:
            raise BeyondReach("a tube from the initial set that ends in a tightened set")
        return Leg(steps, legs.patience(steps), 1 + self._traps + core)
