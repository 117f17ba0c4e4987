"""What every request and reply shares."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidatorFunctionWrapHandler

from densiq.base.checkpoints import checkpoint
from densiq.base.errors import InputError, within
from densiq.base.notices import CODES
from densiq_service.schemas.limits import LARGEST_ENTRY, MOST_NUMBERS, MOST_STRIKES

Entry = Annotated[float, Field(ge=-LARGEST_ENTRY, le=LARGEST_ENTRY)]
# Stopping at the first bad entry keeps the refusal of a long list short and quick.
Numbers = Annotated[list[Entry], Field(fail_fast=True, max_length=MOST_NUMBERS)]
Strikes = Annotated[list[Entry], Field(fail_fast=True, max_length=MOST_STRIKES)]
Range = Annotated[list[float], Field(fail_fast=True, min_length=2, max_length=2)]
# Asking whether a value is a schema is slow, so these are passed on without asking.
_PLAIN = frozenset((float, int, bool, str, type(None)))
_CODE_LIST = "\n".join(f"- `{code}`: {meaning}" for code, meaning in sorted(CODES.items()))


class Schema(BaseModel):
    """Refuses unknown fields, NaN, infinities, and strings or booleans in place of numbers."""

    # Most schemas are only parts of others, or descriptions of replies: building each would slow the start.
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True)


class Input(Schema):
    """A part of a request. Its fields are the keyword arguments of `engine_type`, under the same names."""

    engine_type: ClassVar[Callable[..., Any]]
    not_arguments: ClassVar[tuple[str, ...]] = ("type",)

    def model_post_init(self, _: Any, /) -> None:
        """Parsing a large body would otherwise hold the GIL, and miss its deadline, for a second or two."""
        checkpoint()

    def build(self) -> Any:
        """The engine's object. An `InputError` from a nested part carries the path to that part."""
        return type(self).engine_type(**self.arguments())

    def arguments(self) -> dict[str, Any]:
        left_out = self.not_arguments
        return {
            name: value if type(value) in _PLAIN else _built(value, name)
            for name, value in vars(self).items()
            if name not in left_out
        }


def _built(value: Any, *path: str | int) -> Any:
    if isinstance(value, Input):
        checkpoint()
        try:
            return value.build()
        except InputError:
            with within(*path):  # entered only now, since entering costs as much as a small part does
                raise
    if isinstance(value, list) and not set(map(type, value)) <= _PLAIN:
        return [_built(entry, *path, index) for index, entry in enumerate(value)]
    if isinstance(value, dict):
        return {name: _built(entry, *path, name) for name, entry in value.items()}
    return value


@dataclass(frozen=True, slots=True)
class Malformed:
    """Takes the place of a list's entry that breaks its schema, so that the others are still answered."""

    sent: Any
    error: ValidationError

    def label(self, name: str, default: str | None = None) -> str | None:
        """A field that is to be echoed, if it is text."""
        value = self.sent.get(name, default) if isinstance(self.sent, dict) else default
        return value if isinstance(value, str) else None


def kept_if_malformed(sent: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    try:
        return validate(sent)
    except ValidationError as error:
        return Malformed(sent, error)


class Notice(Schema):
    """Something that was changed, chosen or doubted on the way to a result."""

    code: str = Field(description=f"Stable, for programs. Later releases may add to these:\n\n{_CODE_LIST}")
    detail: str = Field(description="For people.")


class Reply(Schema):
    """Replies are described by these classes but built as dicts, which are encoded directly."""

    warnings: list[Notice] = Field(description="Nothing is clamped, dropped or substituted without one.")


class Status(Schema):
    status: str = Field(description="`alive` or `ready`.")


class Fault(Schema):
    pointer: str = Field(description="A JSON pointer into the request, such as `/model/rho`.")
    detail: str = Field(description="The field, the rule and the value.")


class Problem(Schema):
    """An error, after RFC 9457."""

    type: str = Field(description="Always `about:blank`: the status says what kind of problem it is.")
    title: str = Field(description="The name of the status.")
    status: int = Field(description="The HTTP status.")
    detail: str = Field(description="What is wrong, and what to try.")
    errors: list[Fault] = Field(description="The fields at fault, if any are.")
