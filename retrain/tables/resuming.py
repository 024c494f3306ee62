"""Tying a work folder to an extraction."""

from dataclasses import asdict

from retrain.engine.session import Session, digest_of
from retrain.extract.settings import FINER
from retrain.restructuring.model import Restructurer
from retrain.tables.parts import PARTS
from retrain.tables.plan import TablePlan
from retrain.tables.test_set import EVERYTHING, Sentences


def claim_extraction(
    session: Session,
    plan: TablePlan,
    suffix: str,
    is_realigned: bool,
    test: Sentences | None,
    restructurer: Restructurer | None,
) -> None:
    """Refuse a folder that holds another extraction, and drop the parts that were made by another recipe."""
    table, rules = plan.table, asdict(plan.rules)
    recipe = {name: value for name in FINER if (value := rules.pop(name)) is not None}
    settings = {"format": table.format, "tree_fragments": table.tree_fragments, "suffix": table.unscored and suffix}
    settings |= {"is_realigned": is_realigned, "test_set": digest_of(test or EVERYTHING)}
    session.claim({"extraction": rules, "table": settings})
    if plan.bars_bare_variables:
        recipe["bare variables"] = "none"
    recipe.pop("restructure", None)
    if restructurer:
        recipe["restructuring"] = digest_of(restructurer.spans)
    if table.reordering:
        recipe["orientations"] = True
    if table.decoder:
        recipe["decoder"] = table.decoder
    if table.back_off:
        recipe["back-off"] = 1
    if not table.unscored:
        recipe["records"] = 2
    session.follow("extraction", recipe, only=PARTS)
