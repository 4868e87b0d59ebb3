"""Three questions about a point: `converged`, `verify` and `diagnose`."""
