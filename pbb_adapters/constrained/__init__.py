"""General constraints: the augmented Lagrangian and its bookkeeping."""
