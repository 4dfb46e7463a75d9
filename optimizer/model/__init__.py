"""The optimisation model: cases in groups, the resources that they use, the goal program, and HiGHS."""
