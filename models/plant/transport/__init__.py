"""The keys and checks of each kind of transport, one module for each kind."""
