"""Register maps: their schema, value coding, image and list."""
