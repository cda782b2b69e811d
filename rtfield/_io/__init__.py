"""Reading and writing users' files, for every layer: text, tables, outputs and addresses."""
