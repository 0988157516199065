"""The N-component recovery POMDP."""
