"""A software cell that keeps its own physical truth, served over real links."""
