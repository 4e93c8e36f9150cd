"""Stations, carousels and track, built from blocks."""
