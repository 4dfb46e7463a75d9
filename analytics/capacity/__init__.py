"""Advice on capacity: the workload of each specialty, a better grid, and what more sessions or beds would gain."""
