class Attempted:
    """What a call that pays gives back."""

    # It is no field of the dataclass, so that the results of two senders stay equal, also as dicts.
    __slots__ = ("_first",)

    @property
    def first(self) -> bool | None:
        """Whether this call's attempt made the payment. False if it had been made before, and None from a read."""
        return getattr(self, "_first", None)


def mark(result: Attempted, first: bool | None) -> None:
    object.__setattr__(result, "_first", first)
