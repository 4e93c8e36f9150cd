"""Links to PLCs, and the handshakes spoken over them."""
