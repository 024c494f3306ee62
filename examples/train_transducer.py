"""Train a small transducer, and check that binarising it changes no probability."""

import math
from pathlib import Path

from nltk import Tree

import retrain

grammars = Path(__file__).resolve().parents[1] / "grammars"
trained = retrain.Transducer.load(grammars / "pronouns.xrs").train(grammars / "pronouns.train")
print(trained, end="\n\n")

tree = Tree.fromstring("(S (NP he) (VP (V sees) (NP him)))")
for name, grammar in (("trained", trained), ("binarised", trained.binarize())):
    print(f"{name}: p = {math.exp(grammar.log_probability(tree, 'il le voit')):.4f}")
