"""The problem, the goal program, the search and the checker. Nothing here reads or writes a file."""
