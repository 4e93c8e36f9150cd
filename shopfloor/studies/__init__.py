"""Studies by simulation: replications, comparisons, sweeps, optimization and advice."""
