"""The components of link posteriors, in the order in which they are fitted and mixed."""

from retrain.models.components.encoder.component import EncoderComponent
from retrain.models.components.hmm.component import HmmComponent
from retrain.models.components.interface import Component
from retrain.models.components.user_links import UserLinks
from retrain.models.components.views.component import ViewComponent

COMPONENTS: list[type[Component]] = [
    HmmComponent,
    ViewComponent,
    EncoderComponent,
    UserLinks,
]
"""The user's links stay last, since their weight is their share of the whole mix."""
