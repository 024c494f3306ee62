"""The JSON of annotation tools. What comes in one layout goes out in that layout."""
