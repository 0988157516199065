"""What is made by playing stored actions again: replays, arrays, exports and explanations."""
