"""Derivatives that the problem does not supply: differences, their noise, Hessian estimates."""
