"""Optimal power flow problems: controls, cost terms, limits, periods and problem files."""
