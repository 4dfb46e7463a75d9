"""Applying the theatre log's estimates to a snapshot. No I/O."""
