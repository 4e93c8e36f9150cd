"""The advisor's suspects and changes. `shopfloor.studies.advice` tests both."""
