from theatreplan.plan.summary import goal_values as goal_values  # MOVED
