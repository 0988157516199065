"""What a plan looks at in a CAGE-2 state, and the guides that offer it."""
