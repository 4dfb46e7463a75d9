"""The rules that a snapshot must keep."""
