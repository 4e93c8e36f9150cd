"""Many simulated runs, and what may be concluded from them."""
