"""Trees as treebanks and parsers write them: ids, empty elements and scores are no words, and no word is lost."""

import math

import pytest
from nltk import ProbabilisticTree, Tree

import retrain as api
from retrain.corpus.opening import recognise
from retrain.corpus.sentences import Reading
from support import files, output, refused, retrain, write

TARGET = "(S (NP (DT the) (NN owl)) (VP (VBZ hunts)))"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "( (IP-MAT (NP-SBJ *speaker*)\n   (N 水) (P を)\n   (NP-OB1 *を*) (CND *) (VB 飲む))\n  (ID 7_x;JP))",
            "水 を 飲む",
        ),
        (
            "( (IP (CODE <P_2>) (N man) (CP (WNP-1 0) (C 0) (NP *T*-1) (V came)) (NUM 0)) (ID A,1.2))",
            "man came 0",
        ),
        ("( (ID first) (S (N owls) (SYM *) (V hunt)))", "owls * hunt"),
        ("(S (NP-SBJ *) (NP *PRO*-2) (VP (VB go)) (UH *sigh*) (SYM *) (ID card))", "go *sigh* * card"),
        (f"{TARGET} -20.5", "the owl hunts"),
        (f"{TARGET}\t1e-07", "the owl hunts"),
        (f"{TARGET} ||| -3", "the owl hunts"),
        (f"{TARGET} [0.25]", "the owl hunts"),
        (f"{ProbabilisticTree('S', Tree.fromstring(TARGET), prob=1.5e-5)}", "the owl hunts"),
        ("(S\n  (NP (DT the) (NN owl))\n  (VP (VBZ hunts))) (p=0.02)", "the owl hunts"),
        (f"wsj_0001.3\t{TARGET}", "the owl hunts"),
        ("( (S\n   (NP (DT the)\n\n\n       (NN owl))\n\n   (VP (VBZ hunts))\n\n))", "the owl hunts"),
        ("(ROOT\n(S\n(NP (DT the) (NN owl))\n\n(VP (VBZ hunts))))\n", "the owl hunts"),
        ("(sentence (sn (da la) (nc casa)) (v cae))", "la casa cae"),
        ("(Continued (see above))", "(Continued (see above))"),
        ("(Regulation (EC) No 12)", "(Regulation (EC) No 12)"),
    ],
)
def test_the_leaves_are_the_words_of_the_sentence(text, words):
    path = write("trees", [text] * 2)
    told = retrain("leaves", path)
    assert told.stdout.splitlines() == [words] * 2 and "warning" not in told.stderr
    for command in ("align", "realign"):
        lines = output(command, source=write("strings", ["a b c"] * 2), target=path, with_text=True)
        assert [line.split("\t")[1] for line in lines] == [words] * 2


def test_a_tree_that_never_closes_still_spares_the_next():
    broken = "(S\n  (NP (DT the) (NN owl)\n  (VP (VBZ hunts)))\n"
    assert output("leaves", write("trees", [broken, broken.replace("owl)", "owl))")])) == ["", "the owl hunts"]


def test_a_sentence_in_brackets_keeps_its_words_in_python():
    aligner = api.Aligner(tokenize=True).fit(["An owl.", "A cat."] * 5, ["Un gufo.", "Un gatto."] * 5)
    pair = aligner.align_pair("(Ends (see below))", "(Fine (vedi sotto))")
    assert "".join(pair.source + pair.target) == "(Ends(seebelow))(Fine(vedisotto))"


@pytest.mark.parametrize("scores", [("-1", f"{-1 - math.log(3)}"), ("(p=0.3)", "(p=0.1)")])
def test_scores_after_the_trees_of_a_list_weigh_them(scores):
    lists = write("lists", [*(f"{TARGET} {score}" for score in scores), ""])
    (sentence,) = recognise(lists, "kbest", "kbest", Reading()).records()
    assert sentence.texts == (TARGET, TARGET) and sentence.weights == pytest.approx((1, 1 / 3))


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("without labels", ["( ( an owl ) ( hunts mice ) )", "( ( He ( likes tea ) ) . )"]),
        ("without labels", ["((an owl) ((often hunts) mice))"]),
        ("no tags", ["(S (NP an owl) (VP (V hunts)))", "(S (NP (N he)) (VP likes (NP tea)))"]),
        ("discontinuous", ["(S (VP (NN 0=Tee) (VVPP 3=gekocht)) (VAFIN 1=hat) (PPER 2=er))"]),
        ("CoNLL-2009", ["1\tEulen\tEule\tEule\tNN\tNN\t_\t_\t0\t0\t--\t--\t_\t_", ""]),
        ("CoNLL-U Plus", ["# global.columns = ID FORM UPOS HEAD DEPREL MISC X", "1\tEulen\tNOUN\t0\troot\t_\t_", ""]),
        ("export format", ["#BOS 1", "Eulen NN -- SB 0", "#EOS 1"]),
        ("CCGbank", ["ID=1", "(<T NP 0 1> (<L N NNS NNS owls N>) )"]),
    ],
)
def test_a_format_that_is_not_read_is_refused_by_its_name(name, lines):
    named = files(trees=lines, strings=["a b"] * len(lines))
    for message in (refused("leaves", named["trees"]), refused("realign", **named), refused("check", **named)):
        assert name in message and "which is not read" in message


def test_stripping_tags_drops_whole_blocks_of_features():
    tree = "(SENT (NP-SUJ (NC##lem=hibou|n=s## Hibou)) (V##m=ind## dort) (-LRB-##lem=x## -LRB-))"
    told = retrain("check", **files(trees=[tree], strings=["owl sleeps"]), strip_tags=True).stdout
    assert "TOP(SENT(NP(NC(Hibou)) V(dort) -LRB-(-LRB-)))" in told


@pytest.mark.parametrize("heads", ["2 2 2", "2 3 1", "0 9 x"])
def test_bad_heads_cost_the_words_only_where_a_tree_is_needed(heads):
    def block(words, heads):
        rows = enumerate(zip(words.split(), heads.split(), strict=True), 1)
        return "".join(f"{n}\t{word}\t_\tX\t_\t_\t{head}\tdep\t_\t_\n" for n, (word, head) in rows)

    named = files(trees=[block("Owls hunt .", heads), block("Cats nap .", "2 0 2")], strings=["a b .", "c d ."])
    assert output("leaves", named["trees"]) == ["Owls hunt .", "Cats nap ."]
    assert "0 set aside" in retrain("align", **named).stderr
    assert "1 set aside (malformed tree" in retrain("realign", **named).stderr


@pytest.mark.parametrize(("row", "columns"), [("{} ||| {} ||| 0-0 1-1", "1,2"), ("7 ||| {} ||| {}", "2,3")])
def test_columns_between_bars_are_counted_beside_a_tree_too(row, columns):
    bitext = write("pairs", [row.format("le hibou chasse", TARGET)] * 2)
    told = retrain("check", bitext=bitext, columns=columns).stdout
    assert "string: le hibou chasse\n  leaves: the owl hunts" in told


@pytest.mark.parametrize("row", ["{}\t{}", "{},{}", '{},"{}"'])
def test_offsets_count_the_blanks_that_start_a_cell(row):
    sides = ["   the owl", "the cat"], ["die Eule", "die Katze"]
    options = {"output_tokens": "offsets", "threshold": 0.1}
    expected = output("align", **files(source=sides[0], target=sides[1]), **options)
    assert output("align", bitext=write("pairs", map(row.format, *sides)), **options) == expected
    assert expected[0].startswith("3:6-0:3")
