"""The files of `sweep` and `analyse`, and the acceptance-rate report."""
