"""From the text of a formula to its values. The text is parsed, and never run."""
