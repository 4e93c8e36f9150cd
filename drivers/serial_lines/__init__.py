"""A text protocol on a serial port, for small boards such as an Arduino. Read `config` first."""
