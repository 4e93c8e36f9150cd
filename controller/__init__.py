"""The executive. Private: users import `shopfloor`."""
