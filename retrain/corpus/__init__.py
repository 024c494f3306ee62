"""Reading and checking the user's files."""
