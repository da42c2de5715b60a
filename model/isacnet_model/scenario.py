"""The scenario file's tables, keys, defaults and ranges. `docs/scenario.md` explains each key."""

import contextlib
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    StrictBool,
    ValidationInfo,
    field_validator,
    model_validator,
)

from isacnet_model import limits
from isacnet_model.alternatives import WithAlternatives
from isacnet_model.consistency import check_consistency
from isacnet_model.errors import InputError
from isacnet_model.units import SPEED_OF_LIGHT_MPS, decibels, thermal_noise_dbm


def _refuse_text_and_booleans(value: Any) -> Any:
    if isinstance(value, str | bytes | bool):
        raise ValueError(f"must be a number, not {value!r}")
    return value


def _has_two_or_three(vector: tuple[float, ...]) -> tuple[float, ...]:
    if len(vector) not in (2, 3):
        raise ValueError(f"must be [x, y] or [x, y, z], not {list(vector)}")
    return vector


Number = Annotated[float, BeforeValidator(_refuse_text_and_booleans)]
Whole = Annotated[int, BeforeValidator(_refuse_text_and_booleans)]
Coordinate = Annotated[Number, Field(ge=-1e7, le=1e7)]
Extent = Annotated[Number, Field(ge=0, le=1e7)]
Pair = tuple[Coordinate, Coordinate]
Vector = Annotated[tuple[Coordinate, ...], AfterValidator(_has_two_or_three)]
Spread = Annotated[tuple[Extent, ...], AfterValidator(_has_two_or_three)]
Decibels = Annotated[Number, Field(ge=-200, le=200)]
NoiseFigure = Annotated[Number, Field(ge=0, le=200)]
Seconds = Annotated[Number, Field(ge=0, le=3600)]
Capacity = Annotated[Number, Field(ge=1)]
Share = Annotated[Number, Field(ge=0, le=1)]
Degrees = Annotated[Number, Field(ge=-360, le=360)]
Wavelengths = Annotated[Number, Field(ge=0.01, le=16)]
Port = Annotated[Whole, Field(ge=1024, le=65535)]

Axis = Literal["frames", "receivers", "antennas", "subcarriers", "symbols", "iq"]


class Table(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, validate_default=True
    )


class Ofdm(Table):
    carrier_hz: Number = Field(default=24e9, ge=1e6, le=1e13)
    spacing_hz: Number = Field(default=120e3, ge=1, le=1e9)
    subcarriers: Whole = Field(default=128, le=limits.MAX_SUBCARRIERS)
    symbols: Whole = Field(default=64, le=limits.MAX_SYMBOLS)
    cp_ratio: Share = 0.25
    symbol_period_s: Number | None = Field(default=None, gt=0, le=3600)
    frame_period_s: Number = Field(default=0.01, gt=0, le=3600)

    @field_validator("subcarriers", "symbols")
    @classmethod
    def _spans_an_aperture(cls, count: int, info: Any) -> int:
        if count < 2:
            lost = "delay, and so no position" if info.field_name == "subcarriers" else "velocity"
            raise ValueError(f"must be at least 2: with {count} an echo shows no {lost}")
        return count

    @model_validator(mode="after")
    def _unstated_period_holds_a_frame(self) -> Self:
        if "frame_period_s" not in self.model_fields_set:
            vars(self)["frame_period_s"] = max(self.frame_period_s, self.symbols * self.symbol_s)
        return self

    @property
    def shape(self) -> tuple[int, int]:
        return self.subcarriers, self.symbols

    @property
    def res(self) -> int:
        return self.subcarriers * self.symbols

    @property
    def symbol_s(self) -> float:
        """From the start of one symbol of the grid to the start of the next."""
        return self.symbol_period_s or self.symbol_length_s

    @property
    def symbol_length_s(self) -> float:
        """One symbol with its cyclic prefix."""
        return (1 + self.cp_ratio) / self.spacing_hz

    @property
    def pause_ratio(self) -> float:
        """The time between two symbols of the grid, over the useful symbol time."""
        return max(self.symbol_s - self.symbol_length_s, 0) * self.spacing_hz

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_MPS / self.carrier_hz

    @property
    def delay_bin_s(self) -> float:
        return 1 / (self.subcarriers * self.spacing_hz)

    @property
    def doppler_bin_hz(self) -> float:
        return 1 / (self.symbols * self.symbol_s)


class Antenna(Table):
    orientation_deg: tuple[Degrees, Degrees, Degrees] = (0, 0, 0)  # yaw, pitch and roll
    pattern: Literal["iso", "tr38901"] = "iso"


class AntennaArray(Antenna):
    rows: Whole = Field(default=1, ge=1, le=limits.MAX_ELEMENTS)
    columns: Whole = Field(default=1, ge=1, le=limits.MAX_ELEMENTS)
    spacing: tuple[Wavelengths, Wavelengths] = (0.5, 0.5)  # between rows, and between columns


class Station(Table):
    position_m: Vector
    clock_offset_s: Number = Field(default=0, ge=-1e-3, le=1e-3)
    carrier_offset_hz: Number = Field(default=0, ge=-1e6, le=1e6)
    gain_drift_db: Number = Field(default=0, ge=0, le=10)
    timing_jitter_s: Number = Field(default=0, ge=0, le=1e-3)
    phase_noise_deg: Number = Field(default=0, ge=0, le=180)
    ray_resource: str | None = None


class Tx(Station, WithAlternatives):
    alternatives: ClassVar = {"power_dbm": "average_power_dbm"}

    power_dbm: Decibels = 43
    average_power_dbm: Decibels | None = None
    antenna: Antenna | None = None


class Rx(Station):
    """The link keys override those of `[fronthaul]`."""

    array: AntennaArray | None = None
    capacity_bps: Capacity | None = None
    latency_s: Seconds | None = None
    jitter_s: Seconds | None = None
    loss: Share | None = None
    deadline_s: Seconds | None = None
    queue_messages: Whole | None = Field(default=None, ge=1, le=10_000)

    @property
    def elements(self) -> int:
        return self.array.rows * self.array.columns if self.array else 1


class User(Table):
    position_m: Vector
    radius_m: Extent = 0


class Target(Table):
    position_m: Vector
    velocity_mps: Vector = (0, 0)
    position_spread_m: Spread = (0, 0)
    velocity_spread_mps: Spread = (0, 0)
    rcs_dbsm: Decibels = 0
    rcs_model: Literal["constant", "small-uav", "human"] = "constant"
    motion: Literal["none", "constant-velocity"] = "none"


class Clutter(Table):
    position_m: Vector
    rcs_dbsm: Decibels = 0


class Sensing(Table, WithAlternatives):
    alternatives: ClassVar = {"noise_dbm": "noise_figure_db"}

    snr_db: Number = Field(default=30, ge=-100, le=120)
    noise_dbm: Decibels = -80
    noise_figure_db: NoiseFigure | None = None
    area_m: tuple[Pair, ...] = ((-70, 70), (-70, 70))
    target_height_m: Coordinate = 0
    max_speed_mps: Number = Field(default=30, gt=0, le=1e5)
    empty_share: Share = 0
    link_budget: Literal["snr", "radar"] = "snr"
    antenna_gain_db: Decibels = 0
    clutter_removal: StrictBool = False
    calibration: StrictBool = False
    warmup_frames: Whole = Field(default=40, ge=4, le=limits.MAX_WARMUP_FRAMES)

    @field_validator("area_m")
    @classmethod
    def _limits_ascend(cls, area_m: tuple[Pair, ...]) -> tuple[Pair, ...]:
        if len(area_m) not in (2, 3) or any(low >= high for low, high in area_m):
            raise ValueError(
                "must be [[x_min, x_max], [y_min, y_max]], and to search heights also "
                "[z_min, z_max], each minimum first; a known height is sensing.target_height_m"
            )
        return area_m

    @property
    def states_max_speed(self) -> bool:
        return "max_speed_mps" in self.model_fields_set

    @property
    def learns_static_paths(self) -> bool:
        return self.clutter_removal or self.calibration


class Channel(Table):
    paths: Path | None = None
    waveform: Literal["re", "time"] = "re"
    direct_path: StrictBool = False


class Recording(Table):
    """How a file of echoes is to be read, and the format in which one is written."""

    subcarrier_order: Literal["ascending", "fft"] = "ascending"
    dc_left_out: StrictBool = False
    conjugate: StrictBool = False
    element_order: Literal["by-column", "by-row"] = "by-column"
    axes: tuple[Axis, ...] = ("frames", "receivers", "antennas", "subcarriers", "symbols")
    noise: Literal["scenario", "measured"] = "scenario"
    timing: Literal["uniform", "nr"] = "uniform"
    start_s: Seconds | None = None
    format: Literal["npz", "sigmf"] = "npz"

    @field_validator("axes")
    @classmethod
    def _name_a_grid(cls, axes: tuple[Axis, ...]) -> tuple[Axis, ...]:
        if len(set(axes)) < len(axes) or not {"subcarriers", "symbols"} <= set(axes):
            raise ValueError("must name subcarriers and symbols, and no axis twice")
        return axes


class Downlink(Table, WithAlternatives):
    alternatives: ClassVar = {"noise_dbm": "noise_figure_db"}

    min_rate_bps_hz: Number = Field(default=5, ge=0, le=1000)
    noise_dbm: Decibels = -80
    noise_figure_db: NoiseFigure | None = None
    path_loss_db: Decibels = -30
    path_loss_exponent: Number = Field(default=2.4, ge=0, le=10)


class Planner(Table):
    scheme: str = "optimized"
    sidelobe_db: Decibels = -10
    sidelobe_form: Literal["relative", "absolute"] = "relative"
    sidelobe_unit: Literal["w", "mw"] = "mw"
    sidelobe_delay_bins: Whole | None = Field(default=None, ge=0)
    sidelobe_doppler_bins: Whole | None = Field(default=None, ge=0)
    sidelobe_oversampling: Whole = Field(default=1, ge=1, le=8)
    position_weight: Number = Field(default=1, ge=0, le=1e12)
    velocity_weight: Number = Field(default=1, ge=0, le=1e12)
    max_sensing_res: Whole | None = Field(default=None, ge=1)
    max_boost_db: Number | None = Field(default=None, ge=0, le=200)
    random_density: Number | None = Field(default=None, gt=0, le=1)
    prs_comb: Whole | None = None
    replan_every: Whole | None = Field(default=None, ge=1)
    ray_resource: str | None = None

    @field_validator("prs_comb")
    @classmethod
    def _is_an_nr_comb(cls, comb: int | None) -> int | None:
        if comb not in (None, 2, 4, 6, 12):
            raise ValueError("must be 2, 4, 6 or 12")
        return comb


class Fusion(Table):
    modes: tuple[str, ...] = ("slf-grid", "slf", "slf-bfp8", "plf", "plf-top4")
    max_targets: Whole = Field(default=1, ge=1, le=limits.MAX_TARGETS)
    false_alarm: Number | None = Field(default=None, ge=1e-12, le=0.5)
    match_radius_m: Number = Field(default=5, gt=0, le=1e7)
    tracking: StrictBool | None = None
    acceleration_mps2: Extent = 0
    workers: Whole = Field(default=1, ge=1, le=32)
    ray_resource: str | None = None

    @field_validator("modes")
    @classmethod
    def _modes_are_distinct(cls, modes: tuple[str, ...]) -> tuple[str, ...]:
        if not 1 <= len(modes) <= 100:
            raise ValueError("must name from 1 to 100 modes")
        for mode in modes:
            if modes.count(mode) > 1:
                raise ValueError(f"names {mode!r} twice")
        return modes

    @property
    def false_alarm_per_frame(self) -> float | None:
        """None when the fusion center takes it as given that there is one target."""
        if self.false_alarm is None and self.max_targets > 1:
            return 0.01
        return self.false_alarm


class Fronthaul(Table):
    """One receiver's link. No capacity is an infinitely fast link; no deadline waits for all."""

    capacity_bps: Capacity | None = None
    latency_s: Seconds = 0
    jitter_s: Seconds = 0
    loss: Share = 0
    deadline_s: Seconds | None = None
    queue_messages: Whole = Field(default=8, ge=1, le=10_000)


class Cluster(Table):
    ports: tuple[Port, Port] | None = None
    start_timeout_s: Number = Field(default=60, gt=0, le=3600)
    silence_s: Number = Field(default=10, ge=1, le=3600)
    plugin_timeout_s: Number = Field(default=20, gt=0, le=86_400)
    restart_frames: Whole = Field(default=20, ge=0)
    max_restarts: Whole = Field(default=3, ge=0)


class Fault(Table):
    node: str
    frame: Whole = Field(ge=0)
    kind: Literal["crash", "stall"] = "crash"


class _Attached(dict[tuple[str, str], Any]):
    """Scenarios are equal if their files would be, and a file holds a plug-in's name alone."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Attached)


class Scenario(Table):
    """A whole scenario. It is immutable; `isacnet.load_scenario` makes changed copies."""

    seed: Whole = Field(default=1, ge=0, lt=2**63)
    frames: Whole = Field(default=200, ge=1, le=limits.MAX_FRAMES)
    ofdm: Ofdm = Ofdm()
    tx: tuple[Tx, ...] = Field(min_length=1, max_length=limits.MAX_STATIONS)
    rx: tuple[Rx, ...] = Field(min_length=1, max_length=limits.MAX_STATIONS)
    user: tuple[User, ...] = Field(default=(), max_length=limits.MAX_USERS)
    target: tuple[Target, ...] = Field(default=(), max_length=limits.MAX_TARGETS)
    clutter: tuple[Clutter, ...] = Field(default=(), max_length=1000)
    sensing: Sensing = Sensing()
    channel: Channel = Channel()
    recording: Recording = Recording()
    downlink: Downlink = Downlink()
    planner: Planner = Planner()
    fusion: Fusion = Fusion()
    fronthaul: Fronthaul = Fronthaul()
    cluster: Cluster = Cluster()
    fault: tuple[Fault, ...] = ()
    _plugins: _Attached = PrivateAttr(default_factory=_Attached)

    @field_validator("tx", "sensing", "downlink")
    @classmethod
    def _holds_the_values_in_force(cls, value: Any, info: ValidationInfo) -> Any:
        if (ofdm := info.data.get("ofdm")) is None:  # it was refused
            return value
        offsets_db = {
            "average_power_dbm": decibels(ofdm.symbols),
            "noise_figure_db": thermal_noise_dbm(ofdm.spacing_hz),
        }
        if isinstance(value, tuple):
            return tuple(table.worked_out(offsets_db) for table in value)
        return value.worked_out(offsets_db)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        check_consistency(self)
        if self.default_speed_aliases:  # then it follows the grid, if the targets allow that
            slower = self.sensing.model_copy()
            vars(slower)["max_speed_mps"] = float(f"{self._top_mps(1.8):.4g}")
            with contextlib.suppress(InputError):
                check_consistency(self.model_copy(update={"sensing": slower}))
                vars(self)["sensing"] = slower
        return self

    @property
    def default_speed_aliases(self) -> bool:
        return not self.sensing.states_max_speed and self.sensing.max_speed_mps >= self._top_mps(1)

    def _top_mps(self, spare_bins: float) -> float:
        """The speed whose Dopplers, of either sign, leave so many of the grid's bins free."""
        ofdm = self.ofdm
        return (ofdm.symbols - spare_bins) * ofdm.doppler_bin_hz * ofdm.wavelength_m / 4

    @property
    def plugins(self) -> dict[tuple[str, str], Any]:
        """The users' code that its names stand for, by "mode" or "scheme" and name."""
        return self._plugins

    @property
    def tx_names(self) -> list[str]:
        return [f"tx{p + 1}" for p in range(len(self.tx))]

    @property
    def rx_names(self) -> list[str]:
        return [f"rx{q + 1}" for q in range(len(self.rx))]

    @property
    def most_elements(self) -> int:
        """At one receiver."""
        return max(rx.elements for rx in self.rx)

    @property
    def node_names(self) -> list[str]:
        return [*self.tx_names, *self.rx_names, "fusion", "planner"]

    @property
    def sidelobe_window_bins(self) -> tuple[int, int]:
        """Half-widths in delay and Doppler. Past half of the grid the sidelobes only repeat."""
        delay, doppler = self.planner.sidelobe_delay_bins, self.planner.sidelobe_doppler_bins
        subcarriers, symbols = self.ofdm.shape
        return (
            subcarriers // 4 if delay is None else min(delay, subcarriers // 2),
            symbols * 3 // 16 if doppler is None else min(doppler, symbols // 2),
        )

    @property
    def required_rate_bps_hz(self) -> float:
        return self.downlink.min_rate_bps_hz if self.user else 0.0

    @property
    def is_tracking(self) -> bool:
        if self.fusion.tracking is not None:
            return self.fusion.tracking
        moving = any(target.motion != "none" for target in self.target)
        return moving or self.planner.replan_every is not None

    @property
    def warmup_frames(self) -> int:
        return self.sensing.warmup_frames if self.sensing.learns_static_paths else 0

    @property
    def links(self) -> list[Fronthaul]:
        """Each receiver's fronthaul, with its own keys laid over the shared ones."""
        keys = set(Fronthaul.model_fields)
        return [
            self.fronthaul.model_copy(update=rx.model_dump(include=keys, exclude_none=True))
            for rx in self.rx
        ]
