"""What every method works with: the problem in the course of a solve, and its tolerances."""
