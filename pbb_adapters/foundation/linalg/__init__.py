"""KKT systems: their assembly, ordering and factorisation."""
