"""Tables and charts are written for a terminal, a page, a paper or a spreadsheet."""
