"""Who decides: production policies and dispatch rules."""
