"""Who gets which mail, and how it is sent."""
