"""Re-structuring and re-labelling trees, so that more of their nodes agree with the links."""
