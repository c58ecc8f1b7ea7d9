"""Reading events, from any body, file or frame that rows can be read from."""
