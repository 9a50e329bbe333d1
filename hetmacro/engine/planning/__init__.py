"""What a household with a second state does, given the value of how it ends the period."""
