"""From bytes to columns, whatever the format."""
