"""The booking office's files for one schedule."""
