"""A checked schedule as rows, with its summary and its changes. No I/O."""
