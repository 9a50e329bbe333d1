"""The global solution of an economy with aggregate risk (Krusell and Smith 1998)."""
