"""The unattended service: its steps and its mail."""
