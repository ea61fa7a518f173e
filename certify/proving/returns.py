"""The evidence for a set whose cores return."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar

from certify.covers.tree import Tree
from certify.proving.evidence import Evidence, SampleCovering


@dataclass(frozen=True)
class Returns(Evidence):
    """All that its main claim holds, but for the set itself."""

    witness: Sequence[Fraction]
    covers: Sequence[Tree]
    coverings: ClassVar[Sequence[SampleCovering]] = ()

    @property
    def leaves(self) -> int:
        return sum(cover.leaves for cover in self.covers)
