"""Check a snapshot's tables against their rules, and turn their cells into rows."""
