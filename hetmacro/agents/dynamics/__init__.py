"""Households whose prices and parameters change over time, as they foresee."""
