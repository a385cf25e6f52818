"""The layouts in which other tools hold histories."""
