"""Figures for a paper, and what `explain` and `rules` say."""

import math
from pathlib import Path
from xml.etree import ElementTree

import pytest

import retrain as api
from support import EXAMPLE, GRAMMARS, TEXT, example, files, output, refused, retrain

WORDS = ["50%", "a_b", "{x", "\\input", "#&$", "~^<|>", "--"]


def awkward_figures():
    tree = f"(S {' '.join(f'(P$ {word})' for word in WORDS)})"
    corpus = files(trees=[tree], strings=[" ".join(WORDS)], links=[" ".join(f"{n}-{n}" for n in range(len(WORDS)))])
    retrain("realign", **corpus, model="plain", save_model="model", force=True)
    retrain("explain", "model", **corpus, line=1, figures="figures", force=True)
    return [Path("figures", name) for name in ("pair", "matrix", "derivation")]


def test_each_figure_has_the_users_words_as_text():
    for figure in awkward_figures():
        svg, tikz = ElementTree.parse(figure.with_suffix(".svg")), figure.with_suffix(".tex").read_text()
        texts = [each.text for each in svg.iterfind("{*}text")]
        assert all(texts.count(word) == 2 for word in WORDS) and tikz.count("\\node") == len(texts)
        assert all(each in tikz for each in (r"{50\%}", r"{\{x}", r"{\textbackslash{}input}", "{-{}-}"))
    with pytest.raises(api.RetrainError, match="SVG or TikZ"):
        api.Rule("A(a) -> b").draw("rule.png")


@pytest.mark.parametrize("model", ["size", "guided"])
def test_a_steps_first_log_is_that_of_a_probability(models, model):
    loaded = api.Model.load(models[model])
    (best,) = loaded.derivations(example("trees")[1], example("strings")[1], example("noisy-gold")[1])
    assert all(-20 < step.log_rule <= 0 for step in best.steps)
    if model == "guided":
        assert best.log_weight == pytest.approx(sum(step.log_guide + 0.15 * step.log_rule + 0.6 for step in best.steps))
        assert "inf" not in retrain("explain", models[model], *EXAMPLE, line=2).stdout
    else:
        assert [math.exp(step.log_rule) for step in best.steps] == pytest.approx(
            [loaded.rule(each).probability for each in best.rules]
        )


def test_without_links_from_before_none_is_called_added(models):
    lines = output("explain", models["size"], *TEXT, line=1)
    assert lines[1].startswith("links:") and not any(line.startswith("added") for line in lines)


def test_a_pasted_rule_is_found_and_a_grammar_is_named(models):
    for pattern in ("NP-C(x0:NPB) -> x0", "NP-C(x0:NPB) ->", r"^NP-C\(x0:NPB\) "):
        assert [
            line.split("\t")[-1] for line in output("rules", models["size"], pattern=pattern, format="tsv")[1:]
        ] == ["NP-C(x0:NPB) -> x0"]
    assert "no rule fits" in retrain("rules", models["size"], pattern="nothing").stderr
    assert "this is a grammar" in refused("rules", GRAMMARS / "french.xrs")


def test_the_report_plots_the_history(models):
    page = retrain("report", models["size"], *EXAMPLE).stdout
    assert page.count("Expected count by iteration") == 6 and "Mean rule size by iteration" in page
