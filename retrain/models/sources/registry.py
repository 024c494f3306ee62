"""The sources of link posteriors, in the order in which they are fitted and mixed."""

from retrain.models.sources.encoder.source import EncoderSource
from retrain.models.sources.hmm.source import HmmSource
from retrain.models.sources.interface import Source
from retrain.models.sources.user_links import UserLinks
from retrain.models.sources.views.source import ViewSource

SOURCES: list[type[Source]] = [
    HmmSource,
    ViewSource,
    EncoderSource,
    UserLinks,
]
"""The user's links stay last, since their weight is their share of the whole mix."""
