"""Readers for users' own data, from CSV or Excel."""
