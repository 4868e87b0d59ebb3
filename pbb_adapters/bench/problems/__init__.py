"""The problems of the built-in suites."""
