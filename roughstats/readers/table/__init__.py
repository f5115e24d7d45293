"""The one reader: any file of rows and columns becomes a `Table`, whatever it holds."""
