"""The search for an invariant set: sampling, cores, the tightened fixed point, and the choice among candidates."""
