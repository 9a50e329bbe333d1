"""What users query, print and plot. Each result is a view of a record of the engine."""
