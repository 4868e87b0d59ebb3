"""What every part speaks: programs, evaluations, points, regions, options and budgets."""
