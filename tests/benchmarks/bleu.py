"""BLEU of rule tables under the real Travatar decoder.

All tables are decoded with one set of weights, since tuning each would add more noise than most differences between
them. Only the word weight differs: it is moved until the translations are as long as the references.
"""

import math
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from measure import header, lines, retrain, row, timed, write

WEIGHTS = {"egfp": 0.15, "fgep": 0.1, "egfl": 0.1, "fgel": 0.1, "lm": 0.5, "p": -0.1, "unk": -3, "w": 0.6}
N_BEST = 50


class Task:
    """A folder with `train.trees` and `train.strings`, the same for `test`, and `lm.strings`."""

    def __init__(self, folder, pairs, parts, programs):
        """`parts` maps those three names to slices or lists of the (tree, string) pairs."""
        self.folder, self.programs, self.translations = Path(folder), programs, {}
        self.folder.mkdir()
        for name, part in parts.items():
            chosen = pairs[part] if isinstance(part, slice) else part
            for side, column in zip(("trees", "strings"), zip(*chosen, strict=True), strict=True):
                write(self.folder / f"{name}.{side}", column)
        self.corpus = "--trees", self.folder / "train.trees", "--strings", self.folder / "train.strings"
        self.references = list(lines(self.folder / "test.strings"))
        if programs:
            # A tiny corpus has too few n-grams to estimate the discounts from.
            text = "--text", self.folder / "lm.strings", "--arpa", self.folder / "lm.arpa"
            timed(programs / "lmplz", "-o", 3, "-S", "300M", "--discount_fallback", *text)
            timed(programs / "build_binary", self.folder / "lm.arpa", self.folder / "lm.bin")

    def _n_best(self, table, trees, word_weight):
        """For each tree, its best translations as (score, words)."""
        weights = " ".join(f"{name}={value}" for name, value in (WEIGHTS | {"w": word_weight}).items())
        settings = {"tm_file": table, "lm_file": self.folder / "lm.bin", "pop_limit": 50, "nbest": N_BEST}
        settings |= {"binarize": "right", "weight_vals": weights.replace(" ", "\n")}
        config = write(f"{table}.ini", (f"[{name}]\n{value}\n" for name, value in settings.items()))
        command = [self.programs / "travatar", "-config_file", config, "-nbest_out", f"{table}.nbest"]
        subprocess.run(command, input="".join(f"{tree}\n" for tree in trees).encode(), capture_output=True, check=True)
        found = [[] for _ in trees]
        for line in lines(f"{table}.nbest"):
            sentence, words, score = line.split(" ||| ")[:3]
            found[int(sentence)].append((float(score), words.split()))
        return [each or [(0.0, [])] for each in found]

    def _translate(self, table):
        """A table in a decoder's folder gets its input through `retrain prepare`."""
        source = self.folder / "test.trees"
        if Path(table).with_name("decoder.json").exists():
            retrain("prepare", Path(table).parent, source, "-o", source := f"{table}.input")
        trees, lengths = list(lines(source)), [len(line.split()) for line in self.references]
        word_weight = WEIGHTS["w"]
        for _ in range(2):
            sample = self._n_best(table, trees[::10], word_weight)
            word_weight -= 0.7 * math.log(sum(len(each[0][1]) for each in sample) / sum(lengths[::10]))
        lists = self._n_best(table, trees, word_weight)
        # What is left of the difference in length is made up within the n-best lists, by bisection.
        bonus, step = 0.0, 1.5
        for _ in range(16):
            chosen = [max(each, key=lambda entry: entry[0] + bonus * len(entry[1]))[1] for each in lists]
            bonus, step = bonus + (step if sum(map(len, chosen)) < sum(lengths) else -step), step / 2
        return [" ".join(words) for words in chosen]

    def _scores(self, tables):
        from sacrebleu.metrics import BLEU
        from sacrebleu.significance import PairedTest

        new = [table for table in tables if table not in self.translations]
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            self.translations |= zip(new, pool.map(self._translate, new), strict=True)
        systems = [(str(table), self.translations[table]) for table in tables]
        test = PairedTest(systems, {"BLEU": BLEU(tokenize="none", force=True)}, [self.references], "bs", 1000)
        return [(f"{each.score:.2f}", f"{each.p_value:.3f}" if each.p_value else "") for each in test()[1]["BLEU"]]

    def compare(self, title, tables):
        """Print a row for each named table. Each later one is tested against the first by a paired bootstrap."""
        figures = (
            self._scores(list(tables.values())) if self.programs else [("skipped: give --travatar", "")] * len(tables)
        )
        header(title, "rules", "BLEU", "p")
        for (name, table), figure in zip(tables.items(), figures, strict=True):
            row(name, f"{sum(1 for _ in lines(table)):,}", *figure)
