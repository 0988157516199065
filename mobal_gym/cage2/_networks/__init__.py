"""A network as a value, with its files and options: all that the two backends share."""
