"""Sequential quadratic programming on a secant model."""
