"""Slacks s and multipliers y inside a cone, as an interior-point method moves them.

A Newton step towards the products s o y = `target` is ds + V dy = `aim`, where V is `spread`.
"""

import numpy as np

from isacnet_model.arrays import Floats

_FLIP = np.array([1.0, -1.0, -1.0])


class Orthant:
    """Slacks and multipliers of any one shape, all positive."""

    def __init__(self, slack: Floats, price: Floats) -> None:
        self.slack, self.price = slack, price
        self.spread = slack / price

    def aim(self, target: Floats, ds: Floats, dy: Floats) -> Floats:
        """It corrects for the product of the predicted changes `ds` and `dy`."""
        return (target - ds * dy) / self.price - self.slack

    def slack_change(self, aim: Floats, dy: Floats) -> Floats:
        return aim - self.spread * dy

    def strain(self, ds: Floats, dy: Floats) -> float:
        """One over the longest step that stays inside."""
        return -float(min((ds / self.slack).min(initial=0), (dy / self.price).min(initial=0)))


class Discs:
    """Rows (t, Re z, Im z) with |z| < t, of shape (C, 3), under Nesterov and Todd's scaling W."""

    def __init__(self, slack: Floats, price: Floats) -> None:
        self.slack, self.price = slack, price
        sizes = np.sqrt(_form(slack, slack))[:, None], np.sqrt(_form(price, price))[:, None]
        point = slack / sizes[0] + _FLIP * price / sizes[1]
        point /= np.sqrt(2 + 2 * (slack * price).sum(1, keepdims=True) / (sizes[0] * sizes[1]))
        root = (point + np.array([1, 0, 0])) / np.sqrt(2 + 2 * point[:, :1])
        ratio = (sizes[0] / sizes[1])[:, :, None]
        self.spread: Floats = ratio * _reflection(point)  # (C, 3, 3) W^2
        self._scale = np.sqrt(ratio) * _reflection(root)
        self._unscale = _reflection(_FLIP * root) / np.sqrt(ratio)
        self._middle = np.matvec(self._scale, price)

    def aim(self, target: Floats, ds: Floats, dy: Floats) -> Floats:
        a, b, middle = np.matvec(self._unscale, ds), np.matvec(self._scale, dy), self._middle
        head = target - (a * b).sum(1)
        wanted = np.column_stack([head, -a[:, :1] * b[:, 1:] - b[:, :1] * a[:, 1:]])
        first = (_form(middle, wanted) / _form(middle, middle))[:, None]
        quotient = np.hstack([first, (wanted[:, 1:] - first * middle[:, 1:]) / middle[:, :1]])
        aim: Floats = np.matvec(self._scale, quotient) - self.slack
        return aim

    def slack_change(self, aim: Floats, dy: Floats) -> Floats:
        change: Floats = aim - np.matvec(self.spread, dy)
        return change

    def strain(self, ds: Floats, dy: Floats) -> float:
        strains = disc_strains(np.vstack([self.slack, self.price]), np.vstack([ds, dy]))
        return float(strains.max(initial=0))


def disc_strains(inside: Floats, change: Floats) -> Floats:
    """(C,) one over the step along `change` (C, 3) at which each row leaves its cone."""
    size, cross = _form(inside, inside), _form(inside, change)
    strains: Floats = (
        np.sqrt(np.maximum(cross**2 - size * _form(change, change), 0)) - cross
    ) / size
    return strains


def centred_price(slack: Floats, product: Floats | float) -> Floats:
    """(C, 3) the multipliers whose product with `slack` (C, 3) is `product`."""
    price: Floats = _FLIP * slack * (product / _form(slack, slack))[:, None]
    return price


def _form(a: Floats, b: Floats) -> Floats:
    return np.asarray((a * b) @ _FLIP)


def _reflection(w: Floats) -> Floats:
    return np.asarray(2 * w[:, :, None] * w[:, None] - np.diag(_FLIP))
