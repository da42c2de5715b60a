"""Taking a finished run's snapshot.

A frame follows from the seed and the plan alone. So the stations' own roles go through the first
counted frame once more, here, and the run itself carries no extra byte and loses no time.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from isacnet._preflight import Prepared
from isacnet._results.snapshot import MOST_CELLS, MOST_LINKS, Snapshot
from isacnet_model.arrays import Floats
from isacnet_model.channel.ray_traced import scene_of
from isacnet_model.geometry import Deployment
from isacnet_nodes.modes.catalogue import find_built_in
from isacnet_nodes.modes.context import Context, Site
from isacnet_nodes.roles.receiver import Receiver
from isacnet_nodes.roles.transmitter import Transmitter
from isacnet_nodes.schedule import Schedule
from isacnet_nodes.wire.messages import Echo, Tick, Uplink
from isacnet_nodes.wire.payloads import pack_samples, read_samples


def take_snapshot(prepared: Prepared, schedules: Sequence[Schedule]) -> Snapshot | None:
    """`schedules` are those in force in each frame, up to the first that counts.

    None if no link was heard, or if a fault makes that frame depend on more than the seed.
    """
    scenario, frame = prepared.job.scenario, len(schedules) - 1
    if frame != scenario.warmup_frames or any(one.frame <= frame for one in scenario.fault):
        return None
    deployment, pilots = Deployment.of(scenario), schedules[-1].pilots[0]
    reporting = filter(None, map(find_built_in, scenario.fusion.modes))
    sizes = [mode.size for mode in reporting if mode.form == "plf-topK"]
    count, targets = max(sizes, default=scenario.fusion.max_targets), scenario.fusion.max_targets
    links = []
    for uplink in _samples_sent(prepared, schedules):
        heard = (pilots.counts > 0) & ~np.isin(np.arange(len(scenario.tx)), uplink.unheard)
        site = Site(deployment, pilots, uplink.receiver, targets, scenario.seed)
        context = Context(frame, heard, site, "slf")
        samples = read_samples(uplink.payload, *context.shape)
        reports = context.peaks(samples, count)
        peaks = np.where(reports.strength[..., None] > 0, reports.coordinates[..., :2], np.nan)
        for link, own, *cells in zip(site.links[heard], peaks, *context.maps(samples), strict=True):
            links.append((link, *_thinned(*cells), own))
    if not links:
        return None
    numbers, strength, edges, peaks = map(np.array, zip(*links[:MOST_LINKS], strict=True))
    truth = deployment.coordinates(_true_states(prepared, frame)).swapaxes(0, 1)[numbers, :, :2]
    return Snapshot(frame, numbers, strength, edges, peaks, truth)


def _samples_sent(prepared: Prepared, schedules: Sequence[Schedule]) -> Iterator[Uplink]:
    """What the first receivers send for `slf` in the last of those frames."""
    scenario = prepared.job.scenario
    fusion = scenario.fusion.model_copy(update={"modes": ("slf",)})
    job = replace(prepared.job, scenario=scenario.model_copy(update={"fusion": fusion}))
    names = scenario.rx_names[: math.ceil(MOST_LINKS / len(scenario.tx))]
    receivers = {name: Receiver(job, q) for q, name in enumerate(names)}
    recorded = prepared.echoes.read() if prepared.echoes else None
    sending = [] if recorded else scenario.tx_names
    transmitters = {name: Transmitter(job, p) for p, name in enumerate(sending)}
    for frame, schedule in enumerate(schedules):
        outbox = []
        for name, role in (transmitters | receivers).items():
            if not frame or schedule is not schedules[frame - 1]:
                role.handle(schedule.push_for(scenario, name), 0)
            outbox += role.handle(Tick(frame, schedule.version, (), None), 0)
        for q, grid in enumerate(next(recorded).grids[: len(names)] if recorded else ()):
            outbox.append((names[q], Echo(q, frame, pack_samples(grid))))
        for name, message in outbox:
            for _, sent in receivers[name].handle(message, 0) if name in receivers else ():
                if isinstance(sent, Uplink) and sent.payload and frame == len(schedules) - 1:
                    yield sent


def _thinned(strength: Floats, delays: Floats, dopplers: Floats) -> tuple[Floats, Floats]:
    """A map (D, V) cut to size by each block's highest cell, so no peak is lost, and its edges."""
    edges = []
    for axis, cells in enumerate((delays, dopplers)):
        starts = np.arange(0, len(cells), block := math.ceil(len(cells) / MOST_CELLS))
        strength = np.maximum.reduceat(strength, starts, axis)
        edges.append(cells[0] + (cells[1] - cells[0]) * (np.array([0, len(starts) * block]) - 0.5))
    return strength.astype(np.float32), np.transpose(edges)


def _true_states(prepared: Prepared, frame: int) -> Floats:
    """(T, 6), and none if they are unknown."""
    if prepared.echoes is not None:
        truth = prepared.echoes.truth
        return np.zeros((0, 6)) if truth is None or np.isnan(truth[frame]).any() else truth[frame]
    known = scene_of(prepared.job.scenario, prepared.job.traced).truth(frame)
    return np.zeros((0, 6)) if known is None else known.states
