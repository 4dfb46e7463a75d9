"""Durations and stays, learnt from a hospital's theatre log."""
