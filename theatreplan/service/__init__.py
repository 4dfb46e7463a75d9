"""The unattended service: its steps, its mail, and the local servers that it can run on."""
