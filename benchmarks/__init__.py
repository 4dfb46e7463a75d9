"""The benchmarks that give the figures in the docs. Run them with `make benchmark`."""
