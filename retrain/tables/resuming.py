"""Tying a work folder to an extraction, in terms that the folders of every release share."""

from retrain.engine.session import Session, digest_of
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
    """Refuse a folder that holds another extraction, and drop the parts that an earlier release made differently."""
    table = plan.table
    released, added = plan.rules.released_and_added()
    # Folders store this list by position, so nothing may be added to it. Later settings go into the recipe.
    settings = [
        table.format,
        table.tree_fragments,
        table.unscored and suffix,
        is_realigned,
        # The root's label stood here. It follows from the corpus and the recipe.
        session.workspace.claimed("table", [0] * 5)[4],
        digest_of(test or EVERYTHING),
    ]
    session.claim({"extraction": released, "table": settings})
    if plan.bars_bare_variables:
        added["bare variables"] = "none"
    added.pop("restructure", None)
    if restructurer:
        added["restructuring"] = digest_of(restructurer.spans)
    if table.reordering:
        added["orientations"] = True
    if table.decoder:
        added["decoder"] = table.decoder
    if table.back_off:
        added["back-off"] = 1
    if not table.unscored:
        added["records"] = 2
    session.follow("extraction", added, only=PARTS)
