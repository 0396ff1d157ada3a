"""The base of every table in a plan."""

from typing import Any

from pydantic import BaseModel, ConfigDict, field_validator


class Section(BaseModel):
    """Frozen, with no unknown keys and no NaN or infinity unless a field allows it."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_boolean_for_number(cls, value: Any, info: Any) -> Any:
        # pydantic would read `power_dbm = true` as 1 dBm.
        items = value if isinstance(value, list | tuple) else [value]
        allowed = "bool" in str(cls.model_fields[info.field_name].annotation)
        if not allowed and any(isinstance(item, bool) for item in items):
            raise ValueError("true or false is not a valid value here")
        return value
