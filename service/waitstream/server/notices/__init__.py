"""Telling people: notices of what changed, and webhooks that deliver them."""
