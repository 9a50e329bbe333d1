"""The stationary equilibrium of any market."""
