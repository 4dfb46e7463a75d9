"""The files of `replay`."""
