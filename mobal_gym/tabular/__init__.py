"""Any finite POMDP, from its arrays."""
