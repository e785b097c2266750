"""A fitted model as a picture, a page, source text or a file."""
