"""May & Knight's study of what EM prefers (sections 4, 5.3 and 5.4), on any corpus.

usage: plain_vs_size.py [TREES STRINGS LINKS [GOLD]]      (the bundled corpus by default)
"""

import sys

import retrain

FILES = ("trees.txt", "strings.txt", "links.txt", "gold.txt")
trees, strings, links, *gold = sys.argv[1:] or map(retrain.example_file, FILES)

used = {}
scores = {"bootstrap": retrain.evaluate(links, gold[0], trees)} if gold else {}
for model in ("plain", "size"):
    aligner = retrain.Aligner(model=model).fit(strings, trees, links)
    rows = list(aligner.model.rules())
    used["bootstrap"] = {row.rule: row.bootstrap for row in rows}
    used[model] = {row.rule: row.viterbi for row in rows}
    scores |= {model: retrain.evaluate(aligner.align(strings, trees), gold[0], trees)} if gold else {}

print(f"{'':10}{'rule uses':>11}{'distinct':>10}{'mean size':>11}{'size 1':>8}{'AER':>7}{'node F1':>9}")
for name, counts in used.items():
    total = sum(counts.values())
    mean = sum(rule.size * count for rule, count in counts.items()) / total
    smallest = sum(count for rule, count in counts.items() if rule.size == 1) / total
    quality = f"{scores[name].aer:7.1f}{scores[name].node_f1:9.1f}" if scores else ""
    print(f"{name:10}{total:11,.0f}{sum(map(bool, counts.values())):10,}{mean:11.2f}{smallest:8.1%}{quality}")

ranked = sorted(used["size"], key=lambda rule: (used["size"][rule] - used["plain"][rule], str(rule)))
for title, rules in (("size uses more", ranked[:-6:-1]), ("size uses less", ranked[:5])):
    print(f"\n{title:16}bootstrap  plain   size")
    for rule in rules:
        print("{:25,.0f}{:7,.0f}{:7,.0f}  ".format(*(counts[rule] for counts in used.values())), rule)
