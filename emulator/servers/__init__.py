"""The emulator's servers, one for each protocol."""
