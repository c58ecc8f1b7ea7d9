"""The dashboard: static pages that read the public API."""
