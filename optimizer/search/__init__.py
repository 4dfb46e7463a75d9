"""The search for good schedules: simulated annealing, guided by the prices of the linear relaxation."""
