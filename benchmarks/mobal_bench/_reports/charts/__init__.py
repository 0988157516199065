"""Charts. Each is described once, as data, and `drawing` has matplotlib draw it as SVG, PDF or PNG."""
