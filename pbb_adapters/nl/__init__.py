"""NL files, the format that AMPL, Pyomo and JuMP write for their solvers."""
