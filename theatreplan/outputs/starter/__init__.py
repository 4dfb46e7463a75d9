"""The files of `init`."""
