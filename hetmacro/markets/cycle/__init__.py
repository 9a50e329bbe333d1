"""The working parts of `KrusellSmithMarket`."""
