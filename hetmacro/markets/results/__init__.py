"""What users query, print and plot."""
