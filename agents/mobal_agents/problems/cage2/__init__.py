"""What the planners and the searches are told about CAGE-2."""
