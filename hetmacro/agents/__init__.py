"""Households, and the engine that solves and simulates them."""
