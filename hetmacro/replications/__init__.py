"""Published economies, as markets to `replace` and solve. One module per paper."""
