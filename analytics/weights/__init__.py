"""Sweeps of the goals' weights: the weight sets, their acceptance rates, and which set to recommend."""
