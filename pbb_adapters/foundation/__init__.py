"""What every method and the judge build on."""
