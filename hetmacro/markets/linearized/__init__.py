"""An economy with recurring shocks, to first order: its series, and the fit of them to data."""
