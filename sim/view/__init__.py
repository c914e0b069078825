"""The browser view. Only `app`, `dashboard` and `session` need Solara, and `server` starts it."""
