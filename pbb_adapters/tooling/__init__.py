"""What the cross-check, the benchmarks and the commands share."""
