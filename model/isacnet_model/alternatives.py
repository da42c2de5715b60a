"""Keys that stand instead of another, such as a noise figure instead of a noise power."""

from typing import Any, ClassVar, Self

from pydantic import BaseModel, SerializerFunctionWrapHandler, model_serializer, model_validator


class WithAlternatives(BaseModel):
    """A table whose plain keys always hold the value in force; `Scenario` works those out.

    A dump holds only the key that was given, so a changed copy works the other out afresh.
    """

    alternatives: ClassVar[dict[str, str]] = {}  # plain key: the key that may stand instead

    def given_key(self, plain: str) -> str:
        """The key by which the user set `plain`, for messages."""
        other = self.alternatives[plain]
        return plain if getattr(self, other) is None else other

    def worked_out(self, offsets_db: dict[str, float]) -> Self:
        """A copy with each plain key at the key given instead of it, plus that key's offset."""
        in_force = {
            plain: given + offsets_db[other]
            for plain, other in self.alternatives.items()
            if (given := getattr(self, other)) is not None
        }
        return self.model_copy(update=in_force)

    @model_validator(mode="before")
    @classmethod
    def _has_one_of_each_pair(cls, content: Any) -> Any:
        for plain, other in cls.alternatives.items():
            if isinstance(content, dict) and plain in content and content.get(other) is not None:
                raise ValueError(f"{other} stands instead of {plain}; give only one of them")
        return content

    @model_serializer(mode="wrap")
    def _as_given(self, dump: SerializerFunctionWrapHandler) -> Any:
        content = dump(self)
        for plain, other in self.alternatives.items():
            content.pop(other if self.given_key(plain) == plain else plain, None)
        return content
