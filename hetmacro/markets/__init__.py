"""Markets: how prices follow from aggregates, and the equilibria in which they clear."""
