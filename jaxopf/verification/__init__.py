"""Puts other people's solutions through the independent check."""
