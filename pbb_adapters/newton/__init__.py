"""Second-order steps, which take a turn where the step rule is slow."""
