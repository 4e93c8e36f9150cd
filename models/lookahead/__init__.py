"""Deciding by simulating the futures that each choice leads to. docs/look-ahead.md explains it."""
