"""What `RunLength.explain` returns."""

from collections.abc import Iterable, Mapping
from typing import Any

from exactrl.plots._markup import Markup, code, page, paragraph
from exactrl.runlength._law import Law


class Explanation:
    """How a run length is derived. It prints as plain text, and a notebook shows it as HTML.

    Attributes
    ----------
    arl
        For a finite chain, the run length's `mean()`. Otherwise None.
    arls
        For a finite chain, the ARL from each state that is shown, by the state's label.
    """

    def __init__(
        self, blocks: Iterable[Markup], arl: Any = None, arls: Mapping[str, Any] | None = None
    ) -> None:
        self._page = page(blocks)
        self.arl, self.arls = arl, dict(arls or {})

    def __repr__(self) -> str:
        return self._page.plain

    def _repr_html_(self) -> str:
        return self._page.html


def account_of_method(law: Law) -> Explanation:
    """A few sentences on a run length that is not that of one finite chain. Nothing is solved."""
    return Explanation(
        [
            paragraph(f"Method: {law.method}."),
            paragraph(law.account),
            paragraph(
                "The result does not come from one fixed transition matrix that could be shown. ",
                code("mean()"),
                " gives the average run length (ARL), and ",
                code("error"),
                " says how far it can be trusted.",
            ),
        ]
    )
