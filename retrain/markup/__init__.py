"""HTML and XML: the tags within a line, and the files of localisation."""
