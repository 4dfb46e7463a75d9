"""The monthly analysis of the weights and the grid, and its report to management."""
