"""A year lived fortnight by fortnight, to see what a policy does to patients."""
