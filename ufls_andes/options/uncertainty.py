"""The [uncertainty] table."""

from pydantic import Field

from ufls_andes.options.base import Number, Options


class UncertaintyOptions(Options):
    """How far the data may be off, either way. 0 is certain."""

    governors: Number = Field(default=0.2, ge=0, lt=1)
    """As a share of their gain."""
    inertia: Number = Field(default=0.15, ge=0, lt=1)
    load_exponent: Number = Field(default=0.3, ge=0, le=2)
    """Of active load on voltage."""
