"""From any source to load and PV: the public calls, and live streams."""
