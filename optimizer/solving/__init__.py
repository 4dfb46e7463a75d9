"""From a problem to a checked schedule: solving, polishing and replanning."""
