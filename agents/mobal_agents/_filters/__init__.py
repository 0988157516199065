"""The built-in filters, which turn observations into beliefs."""
