"""BLEU of rule tables under the real Travatar decoder.

A table is decoded with the weights of the `travatar.ini` that retrain wrote beside it. Only the word weight is moved,
until the translations are as long as the references.
"""

import math
import os
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from measure import eflomal_links, header, lines, records, retrain, row, timed, write

PLAIN_WEIGHTS = {"egfp": 0.25, "fgep": 0.1, "egfl": 0.1, "fgel": 0.1, "lm": 0.5, "p": -0.1, "unk": -3, "w": 0.65}
"""For a table that has no configuration of retrain's. They are those of `--decoder travatar --no-back-off`."""
N_BEST = 50
PARSED = {
    "German": ("multi30k-de", "strings.txt.gz", 29_000, 30_014),
    "Czech": ("multi30k-de", "strings.cs.txt.gz", 29_000, 30_014),
    "Japanese": ("tanaka-ja", "strings.txt.gz", 50_000, 50_500),
}
"""The corpora with dependency parses: the folder, the translations, and where the training and tuning lines end."""


def bleu_of(translations, references):
    from sacrebleu.metrics import BLEU

    return BLEU(tokenize="none", force=True).corpus_score(translations, [references]).score


def _weights_of(table):
    if not Path(table).with_name("decoder.json").exists():
        return PLAIN_WEIGHTS
    listed = Path(table).with_name("travatar.ini").read_text().partition("[weight_vals]")[2]
    return {name: float(value) for name, value in (each.split("=") for each in listed.split())}


class Task:
    """A folder with `train.trees` and `train.strings`, the same for `test`, and `lm.strings`."""

    def __init__(self, folder, pairs, parts, programs, order=3):
        """`parts` maps those three names to slices or lists of the (tree, string) pairs."""
        self.folder, self.programs, self.translations = Path(folder), programs, {}
        self.folder.mkdir()
        for name, part in parts.items():
            chosen = pairs[part] if isinstance(part, slice) else part
            for side, column in zip(("trees", "strings"), zip(*chosen, strict=True), strict=True):
                write(self.folder / f"{name}.{side}", column)
        self.corpus = "--trees", self.folder / "train.trees", "--strings", self.folder / "train.strings"
        self.references = list(lines(self.folder / "test.strings"))
        self.lm = self.folder / "lm.bin"
        self.prepared_by = {}
        """By table that is not in one: the decoder's folder that prepares its input."""
        if programs:
            # A tiny corpus has too few n-grams to estimate the discounts from.
            text = "--text", self.folder / "lm.strings", "--arpa", self.folder / "lm.arpa"
            timed(programs / "lmplz", "-o", order, "-S", "300M", "--discount_fallback", *text)
            timed(programs / "build_binary", self.folder / "lm.arpa", self.lm)

    def _n_best(self, table, trees, word_weight):
        """For each tree, its best translations as (score, words)."""
        weights = "\n".join(f"{name}={value}" for name, value in (_weights_of(table) | {"w": word_weight}).items())
        settings = {"tm_file": table, "lm_file": self.lm, "pop_limit": 50, "nbest": N_BEST}
        settings |= {"binarize": "right", "weight_vals": weights}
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
        folder = self.prepared_by.get(table, Path(table).parent)
        if (folder / "decoder.json").exists():
            retrain("prepare", folder, source, "-o", source := f"{table}.input")
        trees, lengths = list(lines(source)), [len(line.split()) for line in self.references]
        word_weight = _weights_of(table)["w"]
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


def parsed_task(shared, language, programs, order=3):
    """Return the task of one of PARSED. A shortened corpus is tested on its last lines."""
    name, strings, training, tuning = PARSED[language]
    folder = shared / "corpora" / name
    pairs = list(zip(records(folder / "trees.conllu.gz"), lines(folder / strings), strict=True))
    held_out = {"tune": slice(training, tuning), "test": slice(tuning, None)}
    parts = {"train": slice(training), "lm": slice(training)}
    return Task(language, pairs, parts | (held_out if pairs[tuning:] else {"test": pairs[-10:]}), programs, order)


def travatar_training(source_tree, task, name, links, trees=None):
    """Return the folder of the model that Travatar's own script trains, and the cost. Its links have the leaf first."""
    turned = write(task.folder / "turned", (re.sub(r"(\d+)-(\d+)", r"\2-\1", line) for line in lines(links)))
    given = {"work_dir": task.folder / name, "travatar_dir": source_tree, "align_file": turned, "lm_file": task.lm}
    given |= {"src_file": trees or task.corpus[1], "trg_file": task.corpus[3], "threads": os.cpu_count()}
    script = source_tree / "script" / "train" / "train-travatar.pl"
    return task.folder / name / "model", timed("perl", script, *(f"-{k}={v}" for k, v in given.items()))


def eflomal_with_travatar(eflomal, source_tree, task):
    """Return the model's folder, the folder that prepares its input, and the CPU seconds from text to table.

    Travatar needs brackets, and gets each word with dependents as a phrase. That conversion is not timed.
    """
    plain, trees, english, links = (task.folder / name for name in ("plain", "brackets", "english", "eflomal"))
    retrain("leaves", task.folder / "train.trees", "-o", english)
    aligning = eflomal_links(eflomal, task.folder / "train.strings", english, links)
    minimal = "--links", links, "--restructure", "none", "--compose", 1, "--no-back-off"
    retrain("extract", "ghkm", *task.corpus, *minimal, "--decoder", "travatar", "-o", plain / "table.gz")
    retrain("prepare", plain, task.folder / "train.trees", "-o", trees)
    model, extracting = travatar_training(source_tree, task, "travatar", links, trees)
    return model, plain, aligning.cpu + extracting.cpu
