"""One type of household under aggregate risk, whatever the market that sets its prices."""
