"""Calibration, and estimation by minimum distance."""
