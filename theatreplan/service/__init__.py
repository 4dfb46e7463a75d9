"""The unattended service: its jobs, its mail, and what they share."""
