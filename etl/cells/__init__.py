"""Parse cells of text into typed values."""
