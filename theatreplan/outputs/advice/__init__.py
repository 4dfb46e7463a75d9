"""The files of `advise`."""
