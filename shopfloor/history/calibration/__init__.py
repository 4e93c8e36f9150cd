"""Fitting a plant's times to what its journal measured. See docs/operate/forecast.md."""
