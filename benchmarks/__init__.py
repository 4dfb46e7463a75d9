"""What the docs' figures come from. Run them with `make benchmark`."""
