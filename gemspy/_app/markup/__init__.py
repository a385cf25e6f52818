"""The page as HTML. All text goes through htmltools, which escapes it."""
