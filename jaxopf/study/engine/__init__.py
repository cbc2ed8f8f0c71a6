"""Runs a study's searches and polishes in blocks, on cores, devices and hosts."""
