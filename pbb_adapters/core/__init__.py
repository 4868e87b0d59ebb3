"""What every part speaks: programs, points, regions, options, budgets and outcomes."""
