"""Exogenous processes."""
