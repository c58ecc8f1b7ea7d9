"""The studies of the paper, and the theory that their checks are held against."""
