"""What a release has stored still opens."""

import json
import shutil
from pathlib import Path

import pytest

import retrain as api
from support import DATA, arguments, output, parse_matrix, read, retrain, spell, write

STORED = DATA / "version-1"
CORPUS = {name: STORED / f"{name}.txt" for name in ("trees", "strings")}


def assert_matrix_is(path):
    for found, stored in zip(read("matrix"), read(path), strict=True):
        assert parse_matrix(found) == pytest.approx(parse_matrix(stored), abs=1e-4)


@pytest.mark.parametrize("version", ["version-1", "version-2"])
@pytest.mark.parametrize("model", ["size", "guided"])
def test_stored_models(version, model):
    path = DATA / version / f"{model}.npz"
    assert output("realign", **CORPUS, load_model=path) == read(STORED / f"{model}.links")
    assert sum(row.viterbi for row in api.Model.load(path).rules()) > 20


@pytest.mark.parametrize(("command", "model"), [("align", "taught"), ("realign", "text")])
def test_stored_models_without_rules(command, model):
    retrain(command, **CORPUS, load_model=DATA / "version-2" / f"{model}.npz", posteriors="matrix")
    assert_matrix_is(DATA / "version-2" / f"{model}.matrix")


def test_a_matrix_and_a_table_of_version_1():
    assert output("matrix", matrix=STORED / "matrix.txt") == read(STORED / "matrix.txt")
    retrain("extract", "ghkm", **CORPUS, matrix=STORED / "matrix.txt", output="new.parquet")
    result = json.loads(retrain("compare", STORED / "table.parquet", "new.parquet", json=True).stdout)
    assert result["overlap"]["rules"] == result["union"]["rules"] > 20


def links_of_the_run():
    """At the threshold of the earlier releases."""
    return [spell({link for link, p in parse_matrix(line).items() if p >= 0.5}) for line in read("out/matrix.txt")]


def is_training_kept(before):
    """Only the steps after the links may be new."""
    new = {path.name for path, time in steps().items() if before.get(path) != time}
    return all(name.startswith(("output", "rules", "lexic", "restruct")) for name in new)


def steps():
    return {path: path.stat().st_mtime_ns for path in Path("work/retrain-steps").iterdir()}


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("size", ["realign", "--model", "size"]),
        ("guided", ["realign"]),
        ("loaded", ["realign", "--load-model", STORED / "guided.npz"]),
        ("align", ["align"]),
    ],
)
def test_work_folders_of_version_1(name, command):
    shutil.unpack_archive(STORED / f"work-{name}.tar.xz", "work", filter="data")
    before, result = steps(), retrain(*command, **CORPUS, work_dir="work")
    if name == "loaded":
        assert result.stdout.splitlines() == read(STORED / "guided.links") and steps() == before
    else:
        assert "resuming" in result.stderr and "is now computed differently" in result.stderr
        assert result.stdout.splitlines() == output(*command, **CORPUS)


def test_the_work_folder_and_the_settings_of_a_run_of_version_1():
    shutil.unpack_archive(STORED / "work-run.tar.xz", "work", filter="data")
    assert "resuming" in retrain("run", **CORPUS, work_dir="work", out="out").stderr
    retrain("run", **CORPUS, out="fresh")
    assert read("out/table.gz") == read("fresh/table.gz")
    old, new = (json.loads(Path(folder, "settings.json").read_text()) for folder in (STORED, "out"))
    assert all(old[key] == new[key] for key in ("version", "pairs", "corpus_sha256"))
    assert all(old[part].items() <= new[part].items() for part in ("realignment", "extraction", "table"))
    assert old["inputs"].keys() <= new["inputs"].keys()


def test_an_extraction_of_version_1_is_done_again_without_its_bare_variables():
    job = "extract", "ghkm", *arguments(**CORPUS, links=STORED / "guided.links")
    shutil.unpack_archive(STORED / "work-extract.tar.xz", "work", filter="data")
    before, result = steps(), retrain(*job, work_dir="work")
    assert "extraction is now computed differently" in result.stderr and result.stdout.splitlines() == output(*job)
    assert {path.name[:5] for path, time in steps().items() if before[path] != time} == {"rules"}
    assert output(*job, unary=True) == read(STORED / "run-table.gz") != output(*job)


def test_a_work_folder_and_a_decoders_record_of_later_versions():
    job = "extract", "hiero", *arguments(**CORPUS, links=STORED / "guided.links")
    shutil.unpack_archive(DATA / "version-2" / "work-hiero.tar.xz", "work", filter="data")
    result = retrain(*job, work_dir="work")
    assert "extraction is now computed differently" in result.stderr and result.stdout.splitlines() == output(*job)
    assert output("prepare", STORED, stdin="(S (A a) (B b) (C &))") == ["(S (A a) (B b) (C &))"]


def test_a_model_and_a_decoders_folder_with_views_and_restructured_trees():
    folder = DATA / "version-3"
    retrain("realign", **CORPUS, load_model=folder / "guided.npz", posteriors="matrix")
    assert_matrix_is(folder / "guided.matrix")
    assert output("prepare", folder, CORPUS["trees"]) == read(folder / "prepared.txt")


THIRD = DATA / "version-3"


@pytest.mark.parametrize(
    ("model", "links"),
    [("align", ""), ("text", "guided size"), ("supervised", "guided"), ("size", ""), ("links-only", "guided")],
)
def test_each_kind_of_model_of_version_3_aligns_as_it_did_even_when_saved_again(model, links):
    corpus = CORPUS | {"links": [STORED / f"{name}.links" for name in links.split()]}
    if model in ("align", "text"):
        corpus["trees"] = write("english", output("leaves", CORPUS["trees"]))
    api.Model.load(THIRD / f"{model}.npz").save("again.npz")
    for path in (THIRD / f"{model}.npz", "again.npz"):
        retrain("align" if model == "align" else "realign", **corpus, load_model=path, posteriors="matrix")
        assert_matrix_is(THIRD / f"{model}.matrix")
    if model == "align":
        retrain("align", **corpus, load_model="again.npz", scores="scores")
        assert read("scores") == read(THIRD / "align.scores")


def test_a_config_file_of_version_1():
    loaded = api.Parameters.load(THIRD / "config.toml")
    assert (loaded.hmm.hmm_passes, loaded.hmm.backoff, loaded.guided.preordered_weight) == (3, None, 0.4)
    assert (loaded.guided.scaling_exponent, loaded.may_knight.max_iterations, loaded.classifier.trees) == (0.2, 3, 10)


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("run", ["run", "--views", 1, "--out", "out"]),
        ("loaded", ["realign", "--load-model", THIRD / "guided.npz"]),
        ("sample", ["align", "--sample", 5, "--threshold", 0.5]),
    ],
)
def test_work_folders_of_the_third_release_keep_their_training(name, command):
    shutil.unpack_archive(THIRD / f"work-{name}.tar.xz", "work", filter="data")
    before, result = steps(), retrain(*command, **CORPUS, work_dir="work")
    assert "resuming" in result.stderr
    assert (links_of_the_run() if name == "run" else result.stdout.splitlines()) == read(THIRD / f"{name}.links")
    assert is_training_kept(before)
    if name == "run":
        retrain("run", **CORPUS, views=1, out="fresh")
        assert read("out/table.gz") == read("fresh/table.gz")
        retrain("extract", "ghkm", **CORPUS, links=THIRD / "run.links", output="table.gz")
        assert read("table.gz") == read(THIRD / "run-table.gz")
        old, new = (json.loads(Path(folder, "settings.json").read_text()) for folder in (THIRD, "out"))
        assert old.keys() <= new.keys() and old["corpus_sha256"] == new["corpus_sha256"]
        assert all(old["parameters"][part] == new["parameters"][part] for part in ("hmm", "guided"))


FOURTH = DATA / "version-4"


@pytest.mark.parametrize("folder", [FOURTH, DATA / "version-5"], ids=[4, 5])
def test_a_later_model_and_a_decoders_folder_with_annotated_labels(folder):
    retrain("realign", **CORPUS, load_model=folder / "guided.npz", posteriors="matrix")
    assert_matrix_is(folder / "guided.matrix")
    trees = write("trees", [*read(CORPUS["trees"]), "(S (UH taiwan) (NN unknown))"])
    assert output("prepare", folder, trees) == read(folder / "prepared.txt")


def test_a_model_whose_classifier_sees_trees():
    retrain("realign", **CORPUS, load_model=DATA / "version-5" / "taught.npz", posteriors="matrix")
    assert_matrix_is(DATA / "version-5" / "taught.matrix")


def test_a_model_with_its_cuts_and_its_threshold():
    """It was trained on the first of these two documents."""
    sides = {"source": read(CORPUS["strings"]), "target": output("leaves", CORPUS["trees"])}
    named = {side: write(side, [" ".join(lines), " ".join(lines[::-1])]) for side, lines in sides.items()}
    folder = DATA / "version-5"
    assert output("align", **named, load_model=folder / "documents.npz") == read(folder / "documents.links")


def test_a_model_of_version_4_with_an_encoder(minilm):
    english = write("english", output("leaves", CORPUS["trees"]))
    retrain("align", source=CORPUS["strings"], target=english, load_model=FOURTH / "encoder.npz", posteriors="matrix")
    for lines in zip(read("matrix"), read(FOURTH / "encoder.matrix"), strict=True):
        found, stored = map(parse_matrix, lines)
        # The encoder's 8-bit products are rounded differently on different processors.
        assert max(abs(found.get(link, 0) - stored.get(link, 0)) for link in {*found, *stored}) < 0.1


@pytest.mark.parametrize(
    ("folder", "options"),
    [(FOURTH, {"restructure": "learned", "back_off": True}), (DATA / "version-5", {})],
    ids=[4, 5],
)
def test_a_later_work_folder_resumes(folder, options):
    shutil.unpack_archive(folder / "work-run.tar.xz", "work", filter="data")
    job = {"views": 1, "decoder": "travatar", **options}
    before, result = steps(), retrain("run", **CORPUS, **job, work_dir="work", out="out")
    assert "resuming" in result.stderr and links_of_the_run() == read(folder / "run.links")
    assert is_training_kept(before)


def test_a_work_folder_whose_trees_were_not_restructured_by_default_keeps_its_training():
    shutil.unpack_archive(FOURTH / "work-decoder.tar.xz", "work", filter="data")
    before, result = steps(), retrain("run", **CORPUS, decoder="travatar", work_dir="work", out="out")
    assert "resuming" in result.stderr and "is now computed differently" in result.stderr
    assert {path.name[:5] for path, time in steps().items() if before.get(path) != time} == {"rules", "lexic"}
    retrain("run", **CORPUS, decoder="travatar", out="fresh")
    assert read("out/table.gz") == read("fresh/table.gz")


def test_forests_of_version_1_and_a_model_with_its_history():
    forests, model = (
        api.DerivationForests.load(DATA / "version-5" / "forests.zip"),
        api.Model.load(DATA / "version-5" / "own.npz"),
    )
    trained = forests.train(forests.normalize, iterations=2)
    assert trained.log_likelihoods == pytest.approx(model.log_likelihoods) and len(model.log_likelihoods) == 3
    assert trained.history["mean_size"].to_pylist() == pytest.approx(model.history["mean_size"].to_pylist())
