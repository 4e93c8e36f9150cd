"""A plant as a Petri net, and the search for deadlock in it. docs/petri.md says what is proved."""
