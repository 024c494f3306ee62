"""The public functions and classes, which take and return nltk trees."""
