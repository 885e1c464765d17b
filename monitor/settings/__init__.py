"""Settings: `core` decides the numbers, `document` is the whole file, and `loading` reads it."""
