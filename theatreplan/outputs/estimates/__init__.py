"""The files of `estimate`."""
