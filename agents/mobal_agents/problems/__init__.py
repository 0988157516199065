"""What each built-in problem tells the planners and the searches."""
