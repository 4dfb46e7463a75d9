"""The weight space, the sweep, acceptance rates and correlations."""
