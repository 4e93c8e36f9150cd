"""A plant as a Petri net, and the search for deadlock in it.

docs/study/analysis.md says what is proved.
"""
