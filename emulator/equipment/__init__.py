"""The physical state of the emulated machines, carousels and vehicles."""
