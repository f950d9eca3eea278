"""Who may reach the service: tokens, and the names by which a browser may call it."""
