"""From bytes or Python objects to chunks of cells, a format a file."""
