"""A whole two-sided format in one file, with two lines for each pair: `S: source`, and then `T: target`."""

from retrain.corpus.formats.interface import BITEXT, Format


def fits(sample):
    return sample.first.startswith("S: ")


def split(lines, _file):
    numbered = enumerate(lines, 1)
    return ((number, f"{line}\n{next(numbered)[1]}") for number, line in numbered)


def read(_line, text, _file):
    source, target = text.split("\n")
    return source[3:], target[3:]


TWO_LINES = Format("two-lines", BITEXT, "a line for each side", fits, read, split, is_by_line=False)
