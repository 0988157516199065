"""Results become boards and tables of values."""
