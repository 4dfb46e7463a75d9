"""A checked schedule as rows, with its summary and its changes. No I/O."""

from theatreplan.words import format_count as format_count  # MOVED
