"""The files of `compare`."""
