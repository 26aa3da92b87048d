"""What all tables of options share: their number types, and messages that name a wrong key."""

from collections.abc import Mapping
from typing import Annotated, Any, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from ufls_andes.errors import InputError, raise_all, unknown
from ufls_andes.names import label


def _not_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


Idx = Annotated[str, BeforeValidator(lambda v: label(v) if isinstance(v, int | float) else v)]
Number = Annotated[float, BeforeValidator(_not_bool)]
Count = Annotated[int, BeforeValidator(_not_bool)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
PositiveShare = Annotated[Number, Field(gt=0, le=1)]
Value = int | float | str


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
