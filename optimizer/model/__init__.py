"""The problem in counts, the goal program in Pyomo, and HiGHS."""
