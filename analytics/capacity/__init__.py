"""What would shorten the list: where each specialty stands, a better grid, and what more would buy."""
