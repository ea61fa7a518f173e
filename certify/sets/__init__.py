"""Regions, polytopes and ellipsoids, and what is done with them: LPs, proved boxes, samples and climbs."""
