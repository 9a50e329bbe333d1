"""From an agent and prices to a `Period`: the only code that asks which features are on."""
