"""The version of hetmacro, which saved files and the stores of sweeps record."""

__version__ = "0.1.0"
