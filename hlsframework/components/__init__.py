"""The built-in components. Each kind is a plugin, registered through the public hooks."""
