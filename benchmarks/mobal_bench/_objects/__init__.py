"""Objects that a caller hands over in Python."""
