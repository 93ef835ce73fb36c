"""What a forecast needs after a table's end: the last rows, and the steps that follow them."""
