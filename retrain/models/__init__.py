"""The models, one folder each, behind the interface of `interface.py`. `kinds.py` chooses among them."""
