"""Running one job of each kind, and measuring it."""
