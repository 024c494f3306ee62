"""Tree transducers: their rules, their notation, applying them and training them."""
