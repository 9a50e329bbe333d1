"""The statistics of Gaussian time series. Nothing here knows of an economy."""
