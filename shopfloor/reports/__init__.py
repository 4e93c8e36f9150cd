"""Reports as one HTML page, and history as CSV. See docs/reports.md."""
