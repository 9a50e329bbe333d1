"""Finite lives: the same operators, walked over ages."""
