"""States and risk into the database and back. Plain blocking code, shared by the live monitor and the commands."""
