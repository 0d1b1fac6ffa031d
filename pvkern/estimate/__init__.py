"""From net power to load and PV. Nothing here knows of files."""
