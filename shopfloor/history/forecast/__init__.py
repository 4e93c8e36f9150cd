"""Forecasts and what-ifs, from a journal that is only read. See docs/operate/forecast.md."""
