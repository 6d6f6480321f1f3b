"""The built-in models, written by `symorb generate`. Nobody edits them."""
