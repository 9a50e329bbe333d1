"""The events of which a period is made."""
