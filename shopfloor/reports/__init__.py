"""Reports as one HTML page, and history as CSV. See docs/operate/journal.md."""
