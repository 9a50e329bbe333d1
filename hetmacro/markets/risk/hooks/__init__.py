"""Economies whose prices follow from the hooks of any market."""
