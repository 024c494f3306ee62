"""Write the bundled corpus, examples/zh-en, from the small bilingual grammar below.

The grammar gives each pair its gold links, so they are model-labelled. links.txt is made without them, by NLTK's IBM
Model 2. noisy-gold.txt is the gold with errors added, among them those of Figures 2 and 3 of May & Knight (2007),
which are pairs 1 and 2.
"""

import random
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from nltk import Tree
from nltk.translate import AlignedSent, IBMModel2

import retrain

PAIRS = 360
NAMES = {
    "Taiwan": "台湾", "Guangxi": "广西", "China": "中国", "Shanghai": "上海", "Japan": "日本", "Beijing": "北京",
    "Guangdong": "广东", "Fujian": "福建", "France": "法国", "Canada": "加拿大", "Yunnan": "云南", "Korea": "韩国",
}  # fmt: skip
NOUNS = {
    "trade": "贸易", "surplus": "顺差", "economy": "经济", "investment": "投资", "policy": "政策", "market": "市场",
    "industry": "工业", "reform": "改革", "plan": "计划", "technology": "技术", "agriculture": "农业",
    "development": "发展", "cooperation": "合作", "education": "教育", "tourism": "旅游业", "deficit": "逆差",
}  # fmt: skip
PEOPLE = {"government": "政府", "minister": "部长", "company": "公司", "delegation": "代表团", "bank": "银行"}
ADJECTIVES = {"new": "新", "foreign": "外国", "international": "国际", "local": "地方", "modern": "现代"}
TRANSITIVE = {"supported": "支持", "discussed": "讨论", "promoted": "促进", "studied": "研究", "welcomed": "欢迎"}
INTRANSITIVE = {"grew": "增长", "improved": "改善", "declined": "下降", "recovered": "恢复"}
ADVERBS = {"rapidly": "迅速", "steadily": "稳步", "slowly": "缓慢"}


class Phrase(NamedTuple):
    """Each Chinese word comes with the leaves that it is linked to, in the gold and in the noisy links."""

    tree: str
    leaves: int
    words: list[tuple[str, list[int], list[int]]]


def word(tag: str, english: str, chinese: str = "") -> Phrase:
    return Phrase(f"({tag} {english})", 1, [(chinese, [0], [0])] if chinese else [])


def node(label: str, *children: Phrase, order: list | None = None) -> Phrase:
    """`order` lists the children by number, and any further words with their links, as Chinese has them."""
    words = []
    for item in order or range(len(children)):
        if isinstance(item, int):
            shift = sum(child.leaves for child in children[:item])
            words += [
                (text, [j + shift for j in gold], [j + shift for j in noisy])
                for text, gold, noisy in children[item].words
            ]
        else:
            words.append(item)
    return Phrase(f"({label} {' '.join(child.tree for child in children)})", sum(c.leaves for c in children), words)


class Writer:
    def __init__(self) -> None:
        self.random = random.Random(2007)

    def pick(self, tag: str, words: dict[str, str]) -> Phrase:
        return word(tag, *self.random.choice(list(words.items())))

    def owner(self, name: str) -> Phrase:
        """The aligner takes the 's of "Taiwan 's" for part of the name, which gives the paper's rule R2."""
        order = [("台湾", [0], [0, 1])] if name == "Taiwan" else None
        return node("NPB", word("NNP", name, NAMES[name]), word("POS", "'s"), order=order)

    def between_the_shores(self, is_noisy: bool) -> Phrase:
        shores = node("NPB", word("DT", "the"), word("CD", "two"), word("NNS", "shores"))
        order = [("两岸", [2, 3], [0, 2, 3] if is_noisy else [2, 3])]
        return node("PP", word("IN", "between"), node("NP-C", shores), order=order)

    def surplus(self, name: str, noun: Phrase, field: Phrase, is_noisy: bool) -> Phrase:
        area = node("NP-C", node("NPB", field), self.between_the_shores(is_noisy), order=[1, 0])
        place = node("PP", word("IN", "in", "在"), area, order=[0, 1, ("中", [0], [] if is_noisy else [0])])
        whole = node("NP-C", node("NPB", self.owner(name), noun), place)
        return whole._replace(words=[whole.words[0], *whole.words[2:], whole.words[1]])

    def to_the_world(self) -> Phrase:
        world = node("NPB", word("DT", "the"), word("JJ", "outside"), word("NN", "world"))
        return node("PP", word("TO", "to"), node("NP-C", world), order=[("对外", [2, 3], [2, 3])])

    def opening(self, name: str, goal: Phrase, is_noisy: bool) -> Phrase:
        verb = node(
            "VP", word("VBG", "opening"), node("PRT", word("RP", "up")), goal, order=[2, ("开放", [0, 1], [0, 1])]
        )
        whole = node("S-C", node("NP-C", self.owner(name)), verb)
        if is_noisy:
            whole.words[1][2].append(1)
        return whole

    def thing(self) -> Phrase:
        noun, name, kind = (self.pick("NN", NOUNS), self.random.choice([*NAMES, *["Taiwan"] * 5]), self.random.random())
        if kind < 0.35:
            return node("NP-C", node("NPB", self.owner(name), noun))
        if kind < 0.39:
            return node("NP-C", node("NPB", word("DT", "the"), noun), self.to_the_world(), order=[1, 0])
        if kind < 0.55:
            return node("NP-C", node("NPB", self.pick("JJ", ADJECTIVES), noun))
        base = node("NPB", word("DT", "the"), noun)
        if kind < 0.8:
            return node("NP-C", base, node("PP", word("IN", "of", "的"), self.agent(), order=[1, 0]), order=[1, 0])
        return node("NP-C", node("NPB", noun))

    def agent(self) -> Phrase:
        if self.random.random() < 0.6:
            return node("NP-C", node("NPB", self.pick("NNP", NAMES)))
        return node("NP-C", node("NPB", word("DT", "the"), self.pick("NN", PEOPLE)))

    def pair(self) -> Phrase:
        kind, stop = self.random.random(), word(".", ".", "。")
        if kind < 0.08:
            return self.surplus(
                self.random.choice(list(NAMES)), self.pick("NN", NOUNS), self.pick("NN", NOUNS), kind < 0.01
            )
        if kind < 0.13:
            partner = node("PP", word("TO", "to", "向"), self.agent())
            return self.opening(self.random.choice(list(NAMES)), partner if kind < 0.11 else self.to_the_world(), False)
        if kind < 0.4:
            verb = node("VP", self.pick("VBD", INTRANSITIVE), node("ADVP", self.pick("RB", ADVERBS)), order=[1, 0])
            return self.add_noise(node("S", self.thing(), verb, stop))
        verb = node("VP", self.pick("VBD", TRANSITIVE), self.thing(), order=[0, ("了", [], []), 1])
        if kind < 0.55:
            place = node("PP", word("IN", "in", "在"), node("NP-C", node("NPB", self.pick("NNP", NAMES))))
            verb = node("VP", verb, place, order=[1, 0])
        return self.add_noise(node("S", self.agent(), verb, stop))

    def add_noise(self, pair: Phrase) -> Phrase:
        for _, _, noisy in pair.words:
            chance = self.random.random()
            if chance < 0.05:
                noisy.append(self.random.randrange(pair.leaves))
            elif chance < 0.07:
                noisy.clear()
        return pair


def one_way(emitted: list[list[str]], given: list[list[str]]) -> list[list[tuple[int, int]]]:
    """Return each pair's links as (emitted word, given word)."""
    corpus = [AlignedSent(*pair) for pair in zip(emitted, given, strict=True)]
    IBMModel2(corpus, 5)
    return [[link for link in sorted(pair.alignment, key=str) if link[1] is not None] for pair in corpus]


def ibm_links(pairs: list[Phrase]) -> list[str]:
    """Align the text in both directions, and combine those by grow-diag-final-and."""
    strings = [[entry[0] for entry in pair.words] for pair in pairs]
    leaves = [Tree.fromstring(pair.tree).leaves() for pair in pairs]
    forward = [" ".join(f"{i}-{j}" for i, j in links) for links in one_way(strings, leaves)]
    reverse = [" ".join(f"{i}-{j}" for j, i in links) for links in one_way(leaves, strings)]
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("forward", "reverse", "both")]
        for path, lines in zip(paths, (forward, reverse), strict=False):
            path.write_text("".join(f"{line}\n" for line in lines))
        retrain.symmetrize(*paths)
        return paths[2].read_text().splitlines()


def write(folder: Path) -> None:
    writer = Writer()
    figure_2 = writer.surplus("Taiwan", word("NN", "surplus", "顺差"), word("NN", "trade", "贸易"), True)
    pairs = [
        figure_2,
        writer.opening("Guangxi", writer.to_the_world(), True),
        *(writer.pair() for _ in range(PAIRS - 2)),
    ]

    def links(pair: Phrase, column: int) -> str:
        return " ".join(f"{i}-{j}" for i, entry in enumerate(pair.words) for j in sorted(set(entry[column])))

    files = {
        "trees.txt": [pair.tree for pair in pairs],
        "strings.txt": [" ".join(entry[0] for entry in pair.words) for pair in pairs],
        "gold.txt": [links(pair, 1) for pair in pairs],
        "noisy-gold.txt": [links(pair, 2) for pair in pairs],
        "links.txt": ibm_links(pairs),
    }
    for name, lines in files.items():
        (folder / name).write_text("".join(f"{line}\n" for line in lines), "utf-8")


if __name__ == "__main__":
    write(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).with_name("zh-en"))
