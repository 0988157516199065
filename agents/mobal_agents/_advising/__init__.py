"""What a problem tells the planners and the searches, which know nothing else about it."""
