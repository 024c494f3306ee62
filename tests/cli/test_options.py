"""An option takes effect or is named in a warning, and a command that could use no pair fails."""

import pytest

from support import EXAMPLE, TEXT, example, output, read, refused, retrain, write

TREES, STRINGS, LINKS = EXAMPLE[1::2]


@pytest.fixture
def plain():
    return [
        "--source",
        write("source", example("strings")[:40]),
        "--target",
        write("target", output("leaves", TREES)[:40]),
    ]


@pytest.mark.parametrize(
    ("command", "idle"),
    [
        ("realign PLAIN --views 0", "--iterations 7 --binarize left --seed 3 --strip-tags --leaves written"),
        ("align PLAIN", "--one-based --partial-links --link-order leaf-string --gold-one-based --restart"),
        ("align PLAIN --direction source", "--threshold 0.9"),
        ("align PLAIN --read-as strings=tokens --read-as trees=tokens", "--tokenize"),
        ("realign --example --evidence 1 --iterations 0", "--views 2"),
        ("realign --example --model size --iterations 0", "--seed 1"),
        ("extract ghkm --example --unscored", "--omega 0.1 --min-posterior 0.1 --max-phrase 3 --memory 200"),
        (f"matrix --links {LINKS}", "--top 3 --heuristic union"),
        (f"evaluate {LINKS} --gold {LINKS}", "--samples 5 --seed 2 --leaves words"),
    ],
)
def test_an_option_without_effect_is_named(command, idle, plain):
    words = [each for word in command.split() for each in (plain if word == "PLAIN" else [word])]
    usual, result = retrain(*words), retrain(*words, *idle.split())
    assert result.stdout == usual.stdout and "was not used" not in usual.stderr
    for flag in (word for word in idle.split() if word.startswith("--")):
        assert result.stderr.count(f"warning: {flag} was not used") == 1


def test_parameters_of_forests_are_named_on_plain_text(plain):
    config = write("config", ["[guided]", "sharpness = 2.0", "samples = 3"])
    assert "warning: samples under [guided] had no effect" in retrain("realign", *plain, config=config, views=0).stderr


def test_a_model_warns_when_the_links_of_its_training_are_missing(models):
    assert "trained with 1 file of links" in retrain("realign", *TEXT, load_model=models["guided"]).stderr
    assert "warning" not in retrain("realign", *EXAMPLE, load_model=models["guided"]).stderr


def test_project_refuses_a_model_that_needs_links_and_follows_a_models_threshold(plain):
    tagged = write("tagged", (f"<b>{line.replace(' ', '</b> ', 1)}" for line in read("source")))
    links, gold = (write(name, example(name)[:40]) for name in ("links", "gold"))
    retrain("realign", *plain, links=links, train_gold=gold, views=0, save_model="needy")
    assert refused("project", tagged, "target", load_model="needy").count("1 file of links") == 1
    for threshold in (0.5, 1):
        retrain("align", *plain, threshold=threshold, save_model=threshold)
    usual, strict = ("".join(output("project", tagged, "target", load_model=name)) for name in (0.5, 1))
    assert usual.count("<b></b>") < 5 < 30 < strict.count("<b></b>")


def test_a_command_that_could_use_no_pair_exits_with_1(plain, models):
    retrain("align", *plain, save_model="model")
    unknown = ["--trees", write("tree", ["(S (N unknown))"]), "--strings", write("string", ["inconnu"])]
    for command, more in (
        (["align", "--load-model", "model", "--stream"], {"stdin": "no bars\n"}),
        (["realign", *unknown, "--load-model", models["size"]], {}),
        (["extract", "ghkm", *unknown, "--links", write("none", [""])], {}),
    ):
        assert "error: no pair could be used" in retrain(*command, status=1, **more).stderr
    assert retrain("align", load_model="model", stream=True, stdin="").stdout == ""


def test_source_and_target_name_the_files_of_every_corpus(models):
    sides = ["--source", STRINGS, "--target", TREES, "--links", LINKS]
    for command in (["check"], ["span-align"], ["extract", "phrases"], ["explain", models["size"], "--line", 1]):
        assert output(*command, *sides) == output(*command, *EXAMPLE)
    turned = output("extract", "ghkm", *EXAMPLE, source="trees")
    assert output("extract", "ghkm", "--source", "trees", f"--source={STRINGS}", *sides[2:]) == turned
    retrain("run", *sides, model="size", iterations=0, out="out")
    assert len(read("out/links.txt")) == 360 and "'tree' is not one of" in refused(
        "extract", "ghkm", *EXAMPLE, source="tree"
    )


def test_the_example_says_that_it_has_links():
    assert "comes with links by IBM Model 2" in retrain("check", example=True).stderr
    assert "links by" not in retrain("align", example=True).stderr
