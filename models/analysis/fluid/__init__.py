"""Sader and Sorensen's fluid model: WIP and flow over time. docs/fluid.md has the equations."""
