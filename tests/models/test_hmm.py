"""The bootstrap aligner."""

import math
import re
import zlib
from collections import Counter

import numpy as np
import pytest
from anyascii import anyascii
from hypothesis import given
from hypothesis import strategies as st
from nltk import Tree

import oracles
import retrain as api
from retrain.base.arrays.packed_keys import pack
from retrain.base.arrays.sparse_counts import lookup, sum_by_key
from retrain.base.compiled.decorators import filler
from retrain.base.compiled.vectors import rows_of_lanes
from retrain.data.vocabulary import RESERVED
from retrain.models.components.hmm import jumps as hmm
from retrain.models.components.hmm.attachment import attach_unaligned, count_attachments
from retrain.models.components.hmm.emissions import fill_emissions, look_up, new_counts
from retrain.models.components.hmm.forms import letters_of
from retrain.models.components.hmm.lexicon import make_lexicon
from retrain.models.components.hmm.orthography import bigram_sets
from retrain.models.components.hmm.preorder import count_swaps, preorder
from retrain.models.components.hmm.settings import HmmConstants
from retrain.models.components.hmm.trellis import counted_jumps, forward_backward, lay_jumps, new_trellis
from support import (
    TEXT,
    example,
    files,
    output,
    parse_links,
    parse_matrix,
    read,
    read_shard,
    realigned,
    retrain,
    write,
)


@filler
def _forward_backward(trellis, word_class, state_class):
    lay_jumps(trellis, word_class, state_class, 0.25)
    forward_backward(trellis, word_class, state_class, 0.25)


@pytest.mark.parametrize(("words", "states"), [(4, 5), (3, 31), (2, 3), (2, 16), (3, 17), (2, 49)])
def test_forward_backward_equals_the_sum_over_paths(words, states):
    random = np.random.default_rng(words)
    emission, null = random.uniform(0.1, 2, (words, states)).astype("f"), random.uniform(0.1, 1, words).astype("f")
    emission[:, 0] = 0
    jumps = random.uniform(0.1, 2, (2, 3, hmm.BUCKETS)).astype("f")
    state_class, word_class = (random.integers(3, size=size, dtype=np.int32) for size in (states, words))

    def bucket(source, target):
        near = target - source + hmm.BACK
        return hmm.FAR_BACK if near < 0 else hmm.FAR_ON if near >= hmm.NEAR else near

    def transition(word, source, target):
        factors = jumps[hmm.FROM, state_class[source]] * jumps[hmm.TO, word_class[word]]
        buckets = Counter(bucket(source, each) for each in range(1, states))
        share = factors[bucket(source, target)] / buckets[bucket(source, target)]
        return 0.75 * share / sum(factors[each] for each in buckets)

    trellis = new_trellis(jumps, 60, True)
    # What a longer pair has left behind must not matter.
    trellis.emission[:], trellis.null[:] = 1, 1
    _forward_backward(trellis, np.zeros(60, np.int32), np.zeros(60, np.int32))
    trellis.emission[:], trellis.counts[:] = 0, 0
    trellis.emission[1 : words + 1, :states], trellis.null[1 : words + 1] = emission, null
    _forward_backward(trellis, np.append(np.int32(0), word_class), state_class)
    expected, counts = oracles.hmm_posteriors(emission.tolist(), null.tolist(), transition), counted_jumps(trellis)
    assert trellis.posterior[1 : words + 1, :states] == pytest.approx(np.array(expected), abs=1e-5)
    assert counts[..., hmm.SEEN].sum() == pytest.approx(counts[..., hmm.EXPECTED].sum(), rel=1e-4) != 0


@filler
def _emit(lexicon, sides, counts, emissions):
    look_up(lexicon, sides, counts)
    fill_emissions(counts, (len(sides[0]), len(sides[1])), lexicon.backoff, emissions)


def test_emissions_follow_the_lexicons_equation():
    random, stems, constants = np.random.default_rng(0), np.arange(12, dtype=np.int32) // 3, HmmConstants()
    table = np.pad(random.uniform(size=(9, 9)) * (random.uniform(size=(9, 9)) < 0.5), (3, 0))
    symbols, frequency = np.arange(3, 12), np.pad(random.integers(1, 9, (2, 9)), ((0, 0), (3, 0)))
    frequencies = sum_by_key(np.append(pack(symbols, 0), symbols), frequency[:, 3:].ravel())
    links = sum_by_key(pack(*np.nonzero(table)), table[table > 0])
    lexicon = make_lexicon(links, frequencies, stems, bigram_sets([""] * 12), constants)
    counts, emissions = new_counts(lexicon, 42), (rows_of_lanes(42, 42), rows_of_lanes(42, 42))

    def ratio(f, e, joint, seen):
        def smoothed(emitted, given, prior):
            count = joint[np.ix_(emitted, given)].sum() * seen.sum() / seen[emitted].sum()
            return (count + constants.backoff * prior) / (joint[:, given].sum() + constants.backoff)

        by_stem = smoothed(stems == stems[f], stems == stems[e], constants.identical_bonus if f == e else 1)
        return smoothed([f], [e], by_stem)

    for lengths in ((40, 33), (15, 14), (1, 20)):
        sides = tuple(random.integers(3, 12, length, dtype=np.int32) for length in lengths)
        _emit(lexicon, sides, counts, emissions)
        for side, joint in enumerate((table, table.T)):
            expected = np.pad([[ratio(f, e, joint, frequency[side]) for e in sides[1 - side]] for f in sides[side]], 1)
            expected[-1, -1] = 1
            assert emissions[side][1 : len(expected), : expected.shape[1]] == pytest.approx(expected[1:], rel=1e-5)


def test_a_pairs_posteriors_do_not_depend_on_its_neighbours():
    retrain("align", *TEXT, save_model="model", posteriors="matrix")
    backwards = files(trees=example("trees")[::-1], strings=example("strings")[::-1])
    retrain("align", **backwards, load_model="model", posteriors="backwards")
    assert read("backwards")[::-1] == read("matrix")


def test_preordering_learns_a_verb_final_order():
    tree = "(S (N he) (VP (V saw) (NP (D the) (N cat))))"
    shard = read_shard([tree] * 20, ["he the cat saw"] * 20, ["0-0 1-2 2-3 3-1"] * 20)
    swaps = count_swaps(shard.parses.trees, shard.target.start, shard.alignments.mean(), HmmConstants())
    assert preorder(shard.parses.trees, lookup(swaps), HmmConstants())[:8].tolist() == [0, 2, 3, 1, 4, 6, 7, 5]


def test_plain_text_aligns_as_its_trees_do():
    leaves = [" ".join(Tree.fromstring(tree).leaves()) for tree in example("trees")]
    bitext = write("bitext", map("{} ||| {}".format, example("strings"), leaves))
    links = output("align", *TEXT, posteriors="matrix")
    assert output("align", **files(trees=leaves, strings=example("strings"))) == links == output("align", bitext=bitext)
    assert list(map(str, realigned(leaves, example("strings"), model="bootstrap")[1])) == links
    assert [{link for link, p in parse_matrix(line).items() if p >= 0.5} for line in read("matrix")] == list(
        map(parse_links, links)
    )
    assert api.evaluate(links, example("gold")).aer < 15


def test_words_that_are_spelled_alike_are_linked_across_scripts():
    names = [("Берлин", "Berlin"), ("телефон", "telephone"), ("Αθήνα", "Athina"), ("さむらい", "samurai")]
    filler = [("u v", "a b"), ("u w", "a c")] * 5
    pairs = [
        (f"u {first} {second}", f"a {english} {other}") for (first, other), (second, english) in (names[:2], names[2:])
    ]
    _, found = realigned(*zip(*((target, source) for source, target in pairs + filler), strict=True), model="bootstrap")
    assert [str(pair) for pair in found[:2]] == ["0-0 1-2 2-1"] * 2


def test_the_second_look_follows_its_equations():
    """The article stands unlinked before the words whose partners end in -en, and て follows よ half of the time."""
    trees = ["(S (P the) (P cat))"] * 20 + ["(S (P cat) (P cat))"] * 20 + ["(S (P cat))"] * 10
    strings = ["katten"] * 20 + ["katter hundar"] * 20 + ["よ て", "よ x"] * 5
    shard = read_shard(trees, strings, ["0-1"] * 20 + ["0-0 1-1"] * 20 + ["0-0"] * 10)
    letters = letters_of([*RESERVED, "katten", "katter", "hundar", "よ", "て", "x", "S", "P", "the", "cat"])
    first = shard.alignments.mean()
    found = attach_unaligned(
        shard,
        first,
        count_attachments(shard, first, letters),
        0,
        letters,
        HmmConstants(attachment_weight=1.0, suffix_weight=1.0),
    )
    usual = 20 / 70
    with_ending = (19 + 10 * usual) / (20 + 10)
    assert found.at(0) == pytest.approx({(0, 0): 1 - usual / with_ending, (0, 1): 1})
    assert found.at(40) == pytest.approx({(0, 0): 1, (1, 0): math.sqrt(4 / 11)}) and found.at(41) == {(0, 0): 1}


def test_a_counter_joins_its_number_and_a_doubtful_link_grows_beside_a_sure_one():
    trees, strings = ["(S (P in) (P 1367))"] * 3, ["1367 年 に", "1367 年", "a b"]
    shard = read_shard(trees, strings, ["0-1 1-0", "0-1 1-0", "0-0:0.9 1-0:0.3 1-1:0.2"])
    letters, first = letters_of([*RESERVED, "1367", "年", "に", "a", "b", "S", "P", "in"]), shard.alignments.mean()
    constants = HmmConstants(attachment_weight=0.0, suffix_weight=0.0, counter_weight=0.7, growth_weight=1.0)
    found = attach_unaligned(shard, first, count_attachments(shard, first, letters), 0, letters, constants)
    assert found.at(0) == pytest.approx({(0, 1): 1, (1, 0): 0.3, (1, 1): 0.7}) and found.at(1) == first.at(1)
    assert found.at(2) == pytest.approx({(0, 0): 0.9, (1, 0): 0.3 + 0.3 * 0.9 * 0.8, (1, 1): 0.2})


@given(st.lists(st.text(st.sampled_from("aAphHcckx_1²٣-ñжふの語\u2028 "), max_size=7)))
def test_letters_and_letter_pairs_follow_their_definitions_word_by_word(words):
    letters, sets = letters_of(words), bigram_sets(words)
    for number, word in enumerate(words):
        ending = zlib.crc32(word[-2:].encode()) >> 1 | 1 if len(word) > 3 else 0
        tests = re.search(r"[^\W_]", word), re.fullmatch("[ふの]+", word), word == "語", word.isdigit()
        assert [column[number] for column in letters] == [ending, *map(bool, tests)]
        latin = anyascii(word.replace("語", "")).lower().replace("ph", "f").replace("h", "").replace("c", "k")
        kept = re.sub("[^a-z0-9]", "", re.sub(r"([a-z])\1+", r"\1", latin.translate(str.maketrans("qyjwz", "kiivs"))))
        bits = {zlib.crc32((a + b).encode()) % 256 for a, b in zip(f"^{kept}", kept, strict=False) if len(kept) > 2}
        assert int.from_bytes(sets[number].tobytes(), "little") == sum(1 << bit for bit in bits) + (len(bits) << 256)
