"""Optimal power flow problems: their controls, terms, limits and operating states."""
