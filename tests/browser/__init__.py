"""The dashboard in real Chromium. It is a package so that the browser can end with it."""
