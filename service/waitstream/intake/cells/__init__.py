"""From the cells of a column to checked values, a kind of column a file."""
