"""Economies whose prices are the marginal products of capital and labor, in compiled loops."""
