"""Watch A/B tests as they run, with the WAIT e-process."""
