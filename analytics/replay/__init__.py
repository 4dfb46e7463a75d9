"""Replays: simulations of many horizons in a row, which show what a policy does to patients."""
