"""Newton's method on a box."""
