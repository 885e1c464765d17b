"""SQL storage: the tables, their migrations and one repository class. It knows rows and bytes, not models."""
