"""Estimates, replays, sweeps of the weights and advice on capacity. Nothing here reads or writes a file."""
