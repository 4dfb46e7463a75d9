"""theatreplan beside stock solvers. Run it with `make benchmark`."""
