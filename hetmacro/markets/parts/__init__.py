"""What markets are built from, each part with its own equations."""
