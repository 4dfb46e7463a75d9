"""Cells of text to typed values."""
