"""A user's scheme, with every call under guard."""

from isacnet_model.arrays import Floats
from isacnet_model.errors import InputError
from isacnet_model.scenario import Scenario
from isacnet_nodes.guard import UsersFault, blamed, guarded
from isacnet_nodes.portable import Portable
from isacnet_planner.schemes.base import Scheme, checked_mask


class UsersScheme(Scheme):
    """Each plan asks a new copy, so that no plan depends on those made before it."""

    def __init__(self, theirs: Scheme) -> None:
        self.name, self.code = theirs.name, Portable(theirs)
        self.optimise_within = bool(theirs.optimise_within)

    def mask(self, scenario: Scenario) -> Floats:
        limit_s = scenario.cluster.plugin_timeout_s
        with blamed(f"the scheme {self.name} failed"):
            mask = guarded("mask", lambda: self.code.fresh().mask(scenario), limit_s, (InputError,))
            try:
                return checked_mask(mask, scenario, self.optimise_within)
            except InputError as error:
                raise UsersFault(str(error)) from None
