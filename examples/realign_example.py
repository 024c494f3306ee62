"""Re-align the bundled corpus from links with known errors, and look at the pair of May & Knight's Figure 3."""

from nltk import Tree

import retrain


def lines(name: str) -> list[str]:
    return retrain.example_file(name).read_text("utf-8").splitlines()


trees = [Tree.fromstring(line) for line in lines("trees.txt")]
strings, links, gold = lines("strings.txt"), lines("noisy-gold.txt"), lines("gold.txt")

aligner = retrain.Aligner(model="size").fit(strings, trees, links)
pairs = list(aligner.align(strings, trees, links))
for name, found in (("before", links), ("after", pairs)):
    print(f"AER {name}: {retrain.evaluate(found, gold).aer:.1f}")

pair = pairs[1]
print("removed:", [(pair.source[i], pair.target[j]) for i, j in pair.bootstrap if (i, j) not in pair.links])
for derivation in aligner.model.derivations(trees[1], strings[1], k=2):
    print(f"\nlog weight {derivation.log_weight:.2f}", *derivation.rules, sep="\n  ")
