"""The parts of `waitstream analyze`, loaded only when it runs."""
