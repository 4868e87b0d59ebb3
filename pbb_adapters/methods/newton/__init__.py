"""Newton's method: on a box, on a system of equations and on an active set."""
