"""What many schedules say together. Nothing here reads or writes a file."""
