"""The monthly report to management: its mail, and the page of measures that is attached to it."""
