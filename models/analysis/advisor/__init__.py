"""The advisor's suspects and changes. `shopfloor.experiments.advice` tests both."""
