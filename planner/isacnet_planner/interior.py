"""A primal-dual interior-point method for a `Programme`, with Mehrotra's corrector.

The constraints come in four blocks: x >= 0, each RE's sums, the margins, and the sidelobe cones.
Few cones ever bind, so a cone joins only once the steps near it.
"""

from typing import NamedTuple

import numpy as np

from isacnet_model.arrays import Bools, Floats
from isacnet_model.errors import InputError
from isacnet_planner.cones import Discs, Orthant, centred_price, disc_strains
from isacnet_planner.newton import Newton
from isacnet_planner.programme import Programme

_STEPS = 300
_AIM = 1e-7  # of the duality gap and the residuals; it leaves unused variables plainly at 0
_ENOUGH = 5e-5  # where rounding ends the steps sooner
_MOST_CONES = 3000  # a step then takes about two seconds and 1 GB
_NEAR = 0.9  # of the limit
_REACH = 0.98  # of the way to the boundary


class _Move(NamedTuple):
    slacks: list[Floats]  # by block; the first is that of x
    prices: list[Floats]


def minimise(programme: Programme, hint: Floats) -> Floats | None:
    """The best x (U, R), or None if none was found. Cones that bind at `hint` (U, R) join first."""
    path = _Path(programme, hint)
    best, least = None, _ENOUGH
    for _ in range(_STEPS):
        if (error := path.error()) < least:
            best, least = path.slacks[0], error
        if least < _AIM or (best is not None and error > 10 * least):
            break
        try:
            with np.errstate(invalid="raise", divide="raise", over="raise"):
                path.step()
        except (np.linalg.LinAlgError, FloatingPointError):
            break
    return best


class _Path:
    """Each product of slack and multiplier falls in proportion to its first value, its weight."""

    def __init__(self, programme: Programme, hint: Floats) -> None:
        self._programme = programme
        problem, x = programme.problem, programme.start
        senses = programme.factor.any(1) & (problem.limit < 1)
        self._limited = problem.sidelobes.distinct & senses[:, None, None]
        lobes = programme.lobes(x)
        self._chosen = self._near(lobes) | self._near(programme.lobes(hint))
        cones = lobes[self._chosen]
        cones[:, 0] = np.maximum(cones[:, 0], 2 * np.hypot(cones[:, 1], cones[:, 2]))
        sums = programme.most - programme.sharing @ x
        self.slacks = [x, sums, np.maximum(programme.margins(x)[0], 0.5), cones]
        # Each block starts with a duality gap of about the objective's size.
        size = 2 * (programme.crb(x) + np.vdot(np.abs(programme.cost), x))
        # The few variables that hold the sensing power weigh more, or they would jam at a bound.
        sway = x * programme.lifted(np.ones(problem.allowed.shape))
        sway = size * (1 / x.size + sway / sway.sum())
        self._weights = [sway, programme.sharing @ sway, size, size / max(len(cones), 100)]
        self.prices = [
            weight / one for weight, one in zip(self._weights[:3], self.slacks[:3], strict=True)
        ]
        self.prices.append(centred_price(cones, self._weights[3]))

    def error(self) -> float:
        """The largest of the duality gap and the residuals, which it keeps for `step`."""
        programme, x, prices = self._programme, self.slacks[0], self.prices
        objective, sidelobes = programme.problem.objective, programme.problem.sidelobes
        margins, self._gradients, bends = programme.margins(x)
        self._bend = np.tensordot(prices[2], bends, 1)
        self._lobes = programme.lobes(x)
        values = [x, programme.most - programme.sharing @ x, margins, self._lobes[self._chosen]]
        self._misses = [value - slack for value, slack in zip(values, self.slacks, strict=True)]
        value, slope = objective.slope(objective.moments(programme.sensing(x)))
        self._crb = value / programme.unit
        self._fall = programme.lifted(objective.field(self._crb * slope))
        levels = np.bincount(np.nonzero(self._chosen)[0], prices[3][:, 0], len(self._chosen))
        field = sidelobes.field_of(self._chosen, prices[3][:, 1:])
        field += (levels * programme.level_slope)[:, None, None]
        self._force = self._fall - programme.cost + prices[0] - programme.sharing.T @ prices[1]
        self._force += np.tensordot(prices[2], self._gradients, 1) + programme.lifted(field)
        errors = [
            _gap(self.slacks, prices) / self._crb,
            np.vdot(np.abs(self._force), x) / self._crb,
            -values[1].min() / programme.most,
            -margins.min(initial=0),
            (np.hypot(*values[3][:, 1:].T) - values[3][:, 0]).max(initial=0)
            / self._lobes[..., 0].max(),
        ]
        return float(max(errors))

    def step(self) -> None:
        slacks, prices = self.slacks, self.prices
        if len(slacks[3]) > _MOST_CONES:
            raise InputError(
                f'planner.scheme: "paper" would take too long, with over {_MOST_CONES:,} sidelobe '
                'samples near the limit. Raise planner.sidelobe_db, or use "optimized"'
            )
        blocks: list[Orthant | Discs] = [
            Orthant(*pair) for pair in zip(slacks[:3], prices[:3], strict=True)
        ]
        blocks.append(Discs(slacks[3], prices[3]))
        newton = Newton(
            self._programme,
            slacks[0],
            self._inverse(blocks[0].spread, blocks[1].spread),
            (self._gradients, blocks[2].spread),
            self._chosen,
            blocks[3].spread,
        )
        guess = self._move(newton, blocks, [-slack for slack in slacks], 1)
        gap = _gap(slacks, prices)
        left = max((_gap(*self._after(guess, 1 / max(_strain(blocks, guess), 1))) / gap) ** 2, 0.01)
        level = left * gap / self._total_weight()
        aims = [
            block.aim(level * weight, ds, dy)
            for block, weight, ds, dy in zip(blocks, self._weights, *guess, strict=True)
        ]
        # The rate leaves the masks next to no interior, so misses shrink no faster than the gap.
        move = self._move(newton, blocks, aims, 1 - left)
        length = _REACH / max(_strain(blocks, move), _REACH)
        # Newton's method overshoots where the CRB is far from its tangent.
        dx = move.slacks[0]
        fall = np.vdot(self._fall, dx)
        while self._programme.crb(slacks[0] + length * dx) + length * fall > 1.2 * self._crb:
            length *= 0.7
        change = self._programme.lobes(dx, change=True)
        joining = self._near(self._lobes + length * change) & ~self._chosen
        if joining.any():
            strain = disc_strains(self._lobes[joining], change[joining]).max()
            length = min(length, _NEAR / max(strain, _NEAR))
        self.slacks, self.prices = self._after(move, length)
        self._join(joining, self._lobes + length * change)

    def _move(
        self, newton: Newton, blocks: list[Orthant | Discs], aims: list[Floats], mend: float
    ) -> _Move:
        """Newton's step towards `aims`, which also removes the share `mend` of each miss."""
        sharing, own, shared = self._programme.sharing, blocks[0].spread, blocks[1].spread
        wanted = [aim - mend * miss for aim, miss in zip(aims, self._misses, strict=True)]
        force = self._force + wanted[0] / own - sharing.T @ (wanted[1] / shared)
        force, *dense = newton.solve(force, wanted[2], wanted[3])
        dx, give = np.einsum("uvr,vr->ur", newton.inverse, force), 1 / (1 / own + self._bend)
        # This is the sums' change over `shared`, which would divide rounding by next to nothing.
        squeeze = sharing @ (give * force) / (shared + sharing @ give)
        prices = [(wanted[0] - dx) / own, wanted[1] / shared + squeeze, *dense]
        slacks = [blocks[i].slack_change(aims[i], prices[i]) for i in (1, 2, 3)]
        return _Move([dx, *slacks], prices)

    def _inverse(self, own: Floats, shared: Floats) -> Floats:
        """(U, U, R) D^-1 by Sherman and Morrison, in a form that subtracts nothing."""
        sharing = self._programme.sharing
        together, give = sharing.T @ sharing, 1 / (1 / own + self._bend)
        others = (together - np.eye(len(own))) @ give + sharing.T @ shared
        share = give / (others + give)
        inverse: Floats = -together[:, :, None] * share[:, None] * give
        inverse[np.diag_indices(len(own))] = share * others
        return inverse

    def _after(self, move: _Move, length: float) -> tuple[list[Floats], list[Floats]]:
        slacks, prices = (
            [one + length * change for one, change in zip(now, changes, strict=True)]
            for now, changes in zip((self.slacks, self.prices), move, strict=True)
        )
        return slacks, prices

    def _total_weight(self) -> float:
        own, shared, margin, cone = self._weights
        return float(
            np.sum(own) + np.sum(shared) + margin * len(self.slacks[2]) + cone * len(self.slacks[3])
        )

    def _near(self, lobes: Floats) -> Bools:
        near: Bools = np.hypot(lobes[..., 1], lobes[..., 2]) > _NEAR * lobes[..., 0]
        return near & self._limited

    def _join(self, joining: Bools, lobes: Floats) -> None:
        level = _gap(self.slacks, self.prices) / self._total_weight()
        prices = np.zeros_like(lobes)
        prices[joining] = centred_price(lobes[joining], level * self._weights[3])
        lobes[self._chosen], prices[self._chosen] = self.slacks[3], self.prices[3]
        self._chosen = self._chosen | joining
        self.slacks[3], self.prices[3] = lobes[self._chosen], prices[self._chosen]


def _gap(slacks: list[Floats], prices: list[Floats]) -> float:
    return float(sum(np.vdot(*pair) for pair in zip(slacks, prices, strict=True)))


def _strain(blocks: list[Orthant | Discs], move: _Move) -> float:
    return max(block.strain(ds, dy) for block, ds, dy in zip(blocks, *move, strict=True))
