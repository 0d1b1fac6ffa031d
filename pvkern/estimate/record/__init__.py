"""From a user's measurements and proxies to one checked `Record`."""
