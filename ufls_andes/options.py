"""The choices that a user can make. Each class is one table of the study file; docs/study.md explains them."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from ufls_andes.errors import InputError, raise_all, unknown
from ufls_andes.grid import label


def _not_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


Idx = Annotated[str, BeforeValidator(lambda v: label(v) if isinstance(v, int | float) else v)]
Number = Annotated[float, BeforeValidator(_not_bool)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
PositiveShare = Annotated[Number, Field(gt=0, le=1)]
Value = int | float | str

MAX_HORIZON_S = 600.0


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def parse(cls, values: Mapping[str, Any], where: str) -> Self:
        """Validate `values`, or raise InputError with a line for each wrong key."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise_all(f"{where}: {cls._explain(fault)}" for fault in error.errors())
            raise InputError(where) from error

    @classmethod
    def _explain(cls, fault: Mapping[str, Any]) -> str:
        def dotted(path: tuple[Any, ...]) -> str:
            return "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in path).lstrip(".")

        path = fault["loc"]
        if fault["type"] == "extra_forbidden":
            table: Any = cls
            for key in (p for p in path[:-1] if isinstance(p, str)):
                hint = table.model_fields[key].annotation
                table = next(t for t in (hint, *get_args(hint)) if hasattr(t, "model_fields"))
            return f"{dotted(path[:-1])}: {unknown('key', path[-1], table.model_fields)}".lstrip(": ")
        text = fault["msg"].removeprefix("Value error, ").replace("tuple", "list")
        given = "" if isinstance(fault["input"], dict) else f" (got {fault['input']!r})"
        return f"{dotted(path)}: {text[0].lower()}{text[1:]}{given}".lstrip(": ")


class Change(Options):
    """New values for parameters of a case, in the units of the case file."""

    model: str
    idx: tuple[Idx, ...] | None = None
    set: dict[str, Value] = {}
    scale: dict[str, Number] = {}
    midway: dict[str, tuple[str, str]] = {}


class DerTrip(Options):
    threshold_hz: Positive
    delay_s: NonNegative = 0.16
    share: Share = 1.0


class GeneratorTrip(Options):
    machines: tuple[Idx, ...] | None = None
    under_hz: NonNegative = 0.0
    over_hz: Positive = 999.0
    pickup_s: NonNegative
    breaker_s: NonNegative = 0.08


class Restoration(Options):
    threshold_hz: Positive
    delay_s: Positive
    loads: tuple[Idx, ...] | None = None


class GridOptions(Options):
    load_p: tuple[Share, Share, Share] = (0.0, 1.0, 0.0)
    load_q: tuple[Share, Share, Share] = (0.0, 0.0, 1.0)
    inertia_scale: Positive = 1.0
    droop: PositiveShare | None = None
    headroom: NonNegative | None = None
    nominal_hz: Positive | None = None
    fallback: bool = False
    change: tuple[Change, ...] = ()
    add: dict[str, tuple[dict[str, Value], ...]] = {}
    der_trip: DerTrip | None = None
    generator_trip: tuple[GeneratorTrip, ...] = ()

    @model_validator(mode="after")
    def _shares_sum_to_one(self) -> Self:
        for name in ("load_p", "load_q"):
            if abs(sum(getattr(self, name)) - 1) > 1e-6:
                raise ValueError(f"the three shares of {name} must sum to 1")
        return self


class GenerateOptions(Options):
    imbalance: Annotated[
        tuple[Annotated[Number, Field(gt=0, lt=1)], ...],
        BeforeValidator(lambda v: [v] if isinstance(v, int | float) else v),
        Field(min_length=1),
    ] = (0.10, 0.18, 0.25)
    count: int = Field(2, ge=1, le=1000)
    seed: int = Field(0, ge=0)


class SimulationOptions(Options):
    horizon_s: Number = Field(60.0, ge=2, le=MAX_HORIZON_S)
    step_s: Number = Field(1 / 30, ge=0.001, le=0.1)
    time_limit_s: Positive = 1800.0
    trip_step_s: Number | None = Field(None, ge=0, le=0.1)
    restoration: Restoration | None = None


class DesignOptions(Options):
    objective: Literal["frequency", "least-shed"] = "frequency"
    limits: str | None = None
    stages: int = Field(4, ge=1, le=12)
    weights: tuple[NonNegative, NonNegative, NonNegative] = (1.0, 0.2, 1.0)
    costs: dict[Idx, Positive] = {}
    exclude: tuple[Idx, ...] = ()
    thresholds_hz: tuple[Positive, ...] | None = Field(None, min_length=1, max_length=12)
    threshold_max_hz: Positive | None = None
    threshold_min_hz: Positive | None = None
    first_threshold_min_hz: Positive | None = None
    spacing_hz: Positive = 0.1
    spacing_max_hz: Positive = 1.0
    stage_share: PositiveShare = 0.075
    pickup_s: Number = Field(0.3, ge=0.05, lt=2)
    breaker_s: Number = Field(0.1, ge=0, lt=2)
    block_pu: Number = Field(0.0, ge=0, lt=1)
    floor_hz: Positive | None = None
    curves: bool = True
    formulation: Literal["fast", "printed"] = "fast"
    time_limit_s: Positive = 120.0

    # The rest concern the robust scheme alone.
    stage_min_share: Share = 0.0
    anti_stall_s: tuple[Annotated[Number, Field(ge=2, lt=200)], ...] = Field((10.0, 20.0, 30.0), max_length=6)
    armed_share: Share | None = None
    tolerance_hz: Number = Field(0.02, ge=0, le=0.2)
    threshold_step_hz: Number = Field(0.01, ge=0.001, le=0.5)
    block_min_mw: NonNegative | None = None
    load_max_share: PositiveShare = 0.7
    failing_share: Number = Field(0.0, ge=0, lt=1)
    beta_band: Number = Field(0.0, ge=0, le=1)
    rounds: int = Field(5, ge=1, le=20)
    unseen: int = Field(0, ge=0, le=1000)
    add_failing: bool = False
