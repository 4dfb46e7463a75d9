"""Simulated annealing on the prices of the linear relaxation."""
