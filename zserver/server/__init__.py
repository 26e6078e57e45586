"""The HTTP routes and the WebSocket feed."""
