"""The parts of `waitstream send`."""
