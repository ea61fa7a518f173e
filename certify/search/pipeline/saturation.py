"""Under --saturate, the plain law's set is valid too: no input passes a bound on it, so clipping changes nothing."""

from certify.arithmetic.simulation import Simulator
from certify.certificate.membership import Membership
from certify.checker.kinds.certified_set import CertifiedSet
from certify.dynamics.adversary import robust_share
from certify.dynamics.maximal_set import MaximalSetSample
from certify.dynamics.orbits import LEAVES, fates
from certify.problem.model import System

WORTH_A_RUN = 0.01  # of the sample
UNCLIPPED = "left unclipped, which gave the larger set; clipping changes no input on it, so it is valid for both"


def leaves_room(sample: MaximalSetSample, held: int, share: float = 1.0) -> bool:
    """Whether a robust set within this share of the sample could hold clearly more."""
    return held < (share * robust_share(sample) - WORTH_A_RUN) * sample.count


def never_clipped(sample: MaximalSetSample, plain: System) -> float:
    """The share of the clipped loop's sample that stays in X under the plain law too."""
    fate = fates(Simulator(plain), sample.attractors, sample.points, sample.work, sample.horizon)
    return float((fate.attractor != LEAVES).mean())


def held_by(sample: MaximalSetSample, plain: System, description: CertifiedSet) -> int:
    return int(Membership(plain, description).in_floats()(sample.points).sum())
