"""What the advisor suspects, and what it would change. `shopfloor.advice` tests both."""
