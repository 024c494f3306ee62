"""Trees, links, matrices and vocabularies: all reading and checking of users' text."""
