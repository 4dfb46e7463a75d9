"""Explanations of a finished schedule: reasons, breaches, standby lists and bottlenecks."""
