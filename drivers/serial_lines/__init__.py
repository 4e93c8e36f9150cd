"""A simple text protocol on a serial port, for small boards such as an Arduino."""
