"""The built-in plans, which give each option a value. Each knows a kind of model, and no problem."""
