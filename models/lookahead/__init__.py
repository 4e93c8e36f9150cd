"""Deciding by simulating the futures that each choice leads to.

docs/model/dispatching.md explains it.
"""
