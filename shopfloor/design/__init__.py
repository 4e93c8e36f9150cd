"""Running the policy design of `models.analysis.design`: workers, sweeps and the optimizer."""
