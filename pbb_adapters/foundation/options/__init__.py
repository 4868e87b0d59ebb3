"""The options of a solve, and the limits on input."""
