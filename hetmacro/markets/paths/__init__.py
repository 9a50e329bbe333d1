"""A stationary market over time, in the space of sequences (Auclert et al. 2021)."""
