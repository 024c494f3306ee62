"""The one mix of a model's components, for plain text and for trees, in training and in use.

The columns are interpolated in turn. With the share w of each, and its posterior q of a link,

    m <- (1 - w) * m + w * q

A mean is flatter than its parts, so it is then sharpened, and cells below `smallest_cell` are dropped:

    p = m^sharpness / (m^sharpness + (1 - m)^sharpness)
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from retrain.base.errors import RetrainError
from retrain.base.files.records import stored, to_json
from retrain.data.matrix import Matrices, blend
from retrain.engine.session import Task
from retrain.models.components.encoder.component import EncoderComponent
from retrain.models.components.hmm.component import HmmComponent
from retrain.models.components.interface import (
    Component,
    ComponentPredictor,
    Context,
    Fitting,
    Loaders,
    Posteriors,
    Weight,
)
from retrain.models.components.registry import COMPONENTS
from retrain.models.components.user_links import UserLinks
from retrain.models.components.views.component import ViewComponent
from retrain.models.parameters import GuidedParameters, with_parameters, within_ranges
from retrain.models.settings import THRESHOLD
from retrain.models.storage import Parts, Stored, require


@stored()
class MixConstants(NamedTuple):
    threshold: float = THRESHOLD
    """The posterior that makes a link, unless the user asks for another."""
    sharpness: float = 1.0
    smallest_cell: float = 0.0
    """With 0, the mean is neither sharpened nor pruned."""


class Mixer(NamedTuple):
    """The arithmetic of a mix, without its components' tables."""

    weights: Mapping[str, Weight]
    constants: MixConstants

    def weighted(self) -> list[str]:
        """Return the names of the columns that count. One whose share is 1 hides those before it."""
        names: list[str] = []
        for name, weight in self.weights.items():
            names = [name] if weight.share == 1 else [*names, name] if weight.share else names
        return names

    def mixed(self, columns: Posteriors) -> Matrices:
        _, sharpness, smallest_cell = self.constants
        names = self.weighted()
        if len(names) == 1 and not smallest_cell:
            return columns[names[0]]
        parts = []
        rest = np.ones(columns[names[0]].rows)
        for name in reversed(names):
            share, silence = self.weights[name]
            own = share * np.where((np.diff(columns[name].start) > 0) | (share == 1), 1.0, silence)
            parts.append((columns[name], rest * own))
            rest = rest * (1 - own)
        mean = blend(parts[::-1])
        if not smallest_cell:
            return mean
        linked, unlinked = mean.p**sharpness, (1 - mean.p) ** sharpness
        mean = mean._replace(p=linked / (linked + unlinked))
        return mean.where(mean.p >= smallest_cell)

    def mean_of(self, columns: Posteriors) -> Matrices:
        """Return the weighted mean of these first columns alone, neither sharpened nor pruned."""
        return Mixer({name: self.weights[name] for name in columns}, MixConstants()).mixed(columns)

    def bootstrap(self) -> str:
        """Return the column that re-alignment starts from: the user's links if they count, and else the first."""
        return UserLinks.name if UserLinks.name in self.weighted() else self.weighted()[0]


class KeptMix(NamedTuple):
    """A mix whose columns are in the work folder. It can be sent to workers."""

    mixer: Mixer
    loaders: Loaders

    def columns(self, task: Task, names: Iterable[str]) -> Posteriors:
        return {name: self.loaders[name](task) for name in names}

    def mixed(self, task: Task) -> Matrices:
        return self.mixer.mixed(self.columns(task, self.mixer.weighted()))

    def bootstrap(self, task: Task) -> Matrices:
        return self.loaders[self.mixer.bootstrap()](task)


@dataclass(frozen=True)
class Mix:
    components: Mapping[str, Component]
    constants: MixConstants = MixConstants()

    @property
    def hmm(self) -> HmmComponent | None:
        """None if the user's links took its place in training."""
        return cast(HmmComponent | None, self.components.get(HmmComponent.name))

    @property
    def user_links(self) -> UserLinks:
        return cast(UserLinks, self.components[UserLinks.name])

    @property
    def views(self) -> ViewComponent | None:
        return cast(ViewComponent | None, self.components.get(ViewComponent.name))

    @property
    def encoder(self) -> EncoderComponent | None:
        return cast(EncoderComponent | None, self.components.get(EncoderComponent.name))

    def describe(self) -> dict[str, str]:
        return {column: text for component in self.components.values() for column, text in component.describe().items()}

    def mixer(self, given: int) -> Mixer:
        weights = {
            name: each for component in self.components.values() for name, each in component.weights(given).items()
        }
        return Mixer(weights, self.constants)

    def predictors(self, context: Context, columns: Collection[str]) -> dict[str, ComponentPredictor]:
        """Build the tables of the components that have any of these columns."""
        needed = (each for each in self.components.values() if set(each.weights(context.given)) & set(columns))
        return {component.name: component.predictor(context) for component in needed}

    def store(self) -> Parts:
        parts = Parts({}, {"mix": to_json(self.constants), "sources": list(self.components)})
        for name, component in self.components.items():
            parts = parts.joined(component.store(), f"{name}.")
        return parts


def fit_mix(job: Fitting, only: Collection[str] | None) -> tuple[Mix, KeptMix]:
    """Fit every component, or `only` those with these names, and leave their columns in the work folder."""
    components: dict[str, Component] = {}
    loaders: dict[str, Callable[[Task], Matrices]] = {}
    recipes: dict[str, str] = {}
    given = len(job.session.inputs.evidence)
    for kind in COMPONENTS:
        job = job._replace(earlier=components, mixed=KeptMix(Mix(components).mixer(given), dict(loaders)).mixed)
        component = kind.fit(job) if only is None or kind.name in only else None
        if recipe := component and component.recipe():
            recipes[kind.name] = recipe
        job.session.follow(f"source {kind.name}", {"recipe": recipe} if recipe else {}, title="the mix")
        if component:
            components[kind.name] = component
            loaders |= component.keep(job)
    # The loop cannot notice a component that the work folder had, and that is no longer registered.
    job.session.follow("sources", recipes, title="the mix")
    sharpened = with_parameters(MixConstants(smallest_cell=0.01), job.settings.parameters.guided)
    is_mean = job.is_mixed or len(Mix(components).mixer(given).weighted()) > 1
    mix = Mix(components, sharpened if is_mean else MixConstants())
    return mix, KeptMix(mix.mixer(given), loaders)


class UnknownComponentError(RetrainError):
    """A model has a component that this retrain lacks. The message is its name."""


def restore_mix(stored: Stored) -> Mix:
    constants = stored.constants("mix", MixConstants)
    require(within_ranges(constants._asdict(), GuidedParameters, {"threshold": (1e-6, 1), "smallest_cell": (0, 1)}))
    kinds = {kind.name: kind for kind in COMPONENTS}
    components: dict[str, Component] = {}
    for name in list.copy(stored.header["constants"]["sources"]):
        if name not in kinds:
            raise UnknownComponentError(name)
        components[name] = kinds[name].restore(stored.within(f"{name}."), components)
    mix = Mix(components, constants)
    require(mix.user_links.weight == 1 or mix.hmm)
    return mix
