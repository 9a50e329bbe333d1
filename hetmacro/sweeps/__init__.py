"""A function over many points: in parallel, and stored as they finish."""
