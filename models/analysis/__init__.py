"""Questions answered from the plant file."""
