"""Everything HTTP and WebSocket: the routes, the feed, and the live loop that fills it."""
