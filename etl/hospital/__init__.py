"""The hospital's own database, and who lies in its beds."""
