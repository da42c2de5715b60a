"""Every message, field by field. Arrays travel as raw little-endian bytes."""

from typing import Annotated, Literal, NamedTuple, TypeVar

from pydantic import Field, StrictBool, StrictBytes, StrictStr

Count = Annotated[int, Field(strict=True, ge=0, lt=2**53)]
Real = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Item = TypeVar("Item")
# Without `fail_fast`, each bad byte of a long message would get an error record of its own.
Many = Annotated[tuple[Item, ...], Field(fail_fast=True)]

DRIVER, FUSION, PLANNER = "driver", "fusion", "planner"
WARMUP = "warmup"  # the status of a frame that counts in no figure


def worker_names(workers: int) -> list[str]:
    """With one worker there is no other process: the fusion center is it."""
    return [f"worker{number + 1}" for number in range(workers)] if workers > 1 else []


class Uplink(NamedTuple):
    """Receiver to fusion center: the one message that the fronthaul carries and meters."""

    receiver: Count
    frame: Count
    plan: Count
    mode: Count  # index into the scenario's modes
    unheard: Many[Count]  # transmitters that this frame lacks
    payload: StrictBytes  # empty if the receiver has nothing to tell


class Air(NamedTuple):
    """Transmitter to receivers: its frame under each allocation in force."""

    transmitter: Count
    frame: Count
    plan: Count
    samples: Many[StrictBytes]  # complex64: its sensing REs, or its whole grid


class Echo(NamedTuple):
    """A received grid, on its way into a recording or out of one, or the noise measured in it."""

    receiver: Count
    frame: Count
    samples: StrictBytes  # complex64 (N, M); empty if only the noise is told
    noise_w: Real | None = None  # per RE, as measured so far
    noise_differs: StrictBool = False  # from the scenario's, by more than the measurement can err


class PlanRequest(NamedTuple):
    """Ask for plan `version`, to take over from plan `current` at a fixed frame."""

    version: Count
    from_frame: Count
    current: Count


class Tick(NamedTuple):
    """Driver to every station and the fusion center: emulated time moves on by one frame."""

    frame: Count
    plan: Count
    absent: Many[StrictStr]
    request: PlanRequest | None  # the fusion center passes it on, with what it knows by then


class PackedPilots(NamedTuple):
    counts: Many[Count]
    indices: StrictBytes  # uint32
    values: StrictBytes  # complex64


class Sparse(NamedTuple):
    """The entries of an array that are not 0."""

    indices: StrictBytes  # uint32
    values: StrictBytes


class PlanPush(NamedTuple):
    """Planner to a node. `auto` uses the last allocation, and every other mode the first."""

    version: Count
    from_frame: Count
    pilots: Many[PackedPilots]
    data_amplitudes: Many[Sparse]  # float32 (N, M); for a transmitter, its own
    auto_formats: Many[StrictStr | None]  # per receiver; None sends nothing


class PackedPlan(NamedTuple):
    sensing_power_w: Sparse  # float64
    data_power_w: Sparse
    scheme: StrictStr
    crb_lower_bound: Real | None
    seconds: Real
    notes: Many[StrictStr]


class Planned(NamedTuple):
    """Planner to driver: the answer to a request. No allocations means that nothing changes."""

    version: Count
    from_frame: Count
    allocations: Many[PackedPlan] = ()
    auto_formats: Many[StrictStr | None] = ()
    planned_for: Many[Real] = ()
    pushed_bytes: Count = 0
    notes: Many[StrictStr] = ()


class Refusal(NamedTuple):
    """Planner to driver: there can be no first plan."""

    reason: StrictStr


class Load(NamedTuple):
    """What one receiver's link carried in one mode, under the plan in force."""

    messages: Count
    wire_bytes: Count
    congested: Count  # messages that came late or found the queue full


class Feedback(NamedTuple):
    """Fusion center to planner."""

    loads: Many[Many[Load]]  # by mode, then receiver
    auto_score: Real | None  # mean log-likelihood ratio of `auto`'s estimates
    prediction: Many[Real]  # the tracker's, for the middle of the requested plan's term
    request: PlanRequest | None


class LinkResult(NamedTuple):
    fate: Literal["ok", "late", "lost", "overflow", "silent"]
    payload_bytes: Count = 0
    wire_bytes: Count = 0
    latency_s: Real | None = None
    reordered: StrictBool = False
    repeats: Count = 0


class ModeResult(NamedTuple):
    status: StrictStr
    states: StrictBytes = b""  # float64 (T, 2d)
    tracks: StrictBytes = b""  # float64 (T, 1 + 2d, 2d): each one's state, then its covariance
    noise_w: StrictBytes = b""  # float64 (L,), infinite for a link that took no part
    links: Many[LinkResult] = ()  # per receiver
    track_ids: Many[Count] = ()  # of each estimate's track
    capped: StrictBool = False  # the search ran into its limit on boxes
    fits: Many[StrictStr] = ()  # of each estimate: good, weak or poor


class Fused(NamedTuple):
    """Fusion center to driver."""

    frame: Count
    plan: Count
    modes: Many[ModeResult]


class Down(NamedTuple):
    """Driver to all: expect nothing more from this node for the frames ticked so far."""

    node: StrictStr


class Peers(NamedTuple):
    addresses: dict[StrictStr, StrictStr]


class Alive(NamedTuple):
    """Node to driver."""

    node: StrictStr
    life: Count  # how often the node had been started before
    busy_s: Real  # it may be this long before the next one
    dropped: dict[StrictStr, Count]
    leaving: StrictBool
    stage: StrictStr = ""  # of the plan that it is making


class Failure(NamedTuple):
    """Node to driver: a user's mode has failed, so this frame and all later ones have no result."""

    frame: Count
    reason: StrictStr


class Array(NamedTuple):
    dtype: StrictStr  # NumPy's name, with the byte order
    shape: Many[Count]
    data: StrictBytes


class Decoded(NamedTuple):
    """What the fusion center has read of one receiver's message."""

    receiver: Count
    heard: Array
    noise_w: Array
    samples: Array | None
    reports: Many[Array | None]  # field by field, if there are no samples


class Task(NamedTuple):
    """Fusion center to a worker: estimate one mode's frame."""

    frame: Count
    plan: Count
    mode: Count
    received: Many[Decoded]
    threshold: Real | None  # for detection
    noise_score: Real | None  # for judging a weak estimate, once one has called for it
    push: PlanPush | None = None  # unless the worker's last task had the same plan


class Estimated(NamedTuple):
    """Worker to fusion center. With no status, the task needs its `noise_score`."""

    frame: Count
    mode: Count
    status: StrictStr
    estimates: StrictBytes = b""  # float64: each one's state, covariance and score
    capped: StrictBool = False
    fits: Many[StrictStr] = ()


class Stall(NamedTuple):
    """Driver to a node: stop answering, as a scenario's fault asks."""


class Stop(NamedTuple):
    """Driver to all: the run is over."""


# A message's place here is its kind on the wire, so add new ones at the end.
Message = (
    Uplink
    | Air
    | Echo
    | Tick
    | PlanRequest
    | PlanPush
    | Planned
    | Refusal
    | Feedback
    | Fused
    | Down
    | Peers
    | Alive
    | Stall
    | Stop
    | Failure
    | Task
    | Estimated
)
Outbox = list[tuple[str, Message]]
