"""TCP connections and serial ports that carry one request at a time, for any protocol."""
