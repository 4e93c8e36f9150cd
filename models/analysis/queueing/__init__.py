"""The queueing tool."""
