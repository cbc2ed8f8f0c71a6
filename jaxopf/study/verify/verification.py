"""`Verification`: the independent check, with what `verify` can add about someone's solution."""

import dataclasses

from jaxopf.check.point import Check


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Verification(Check):
    """A `Check`, with these attributes besides.

    Attributes:
        lower_bound: The problem's, if it was asked for.
        remarks: Sentences on how to read the verdict.
    """

    lower_bound: float | None = None
    remarks: tuple[str, ...] = ()
