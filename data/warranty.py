"""`Warranty`: units shipped and returned, by period."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Warranty:
    """The table behind warranty data (a Nevada chart), in calendar periods.

    Parameters
    ----------
    shipments
        Each shipment's label.
    shipped
        The units in each shipment.
    periods
        The label of each period of return, in order and without gaps. The last is the present.
    returns
        `returns[i][j]` units of shipment `i` came back in period `j`; 0 before it was shipped.
    exact
        Whether a return in the k-th period after shipping failed at exactly k, and not from k - 1 to k.
    length
        The warranty's length in periods, if it ends. Nothing is known of a unit beyond that age.
    ages
        Each shipment's age at the present, in periods. Tables saved in format 2 have none.

    Examples
    --------
    >>> table = {"month": ["May", "Jun"], "shipped": [100, 140], "Jun": [3, None], "Jul": [5, 2]}
    >>> lz.read_warranty(table).warranty.returns_by_period()
    [3, 7]
    """

    shipments: list[str]
    shipped: list[int]
    periods: list[str]
    returns: list[list[int]]
    exact: bool = False
    length: int | None = None
    ages: list[int] | None = None

    def returns_by_period(self) -> list[int]:
        """The returns of all shipments together, for each of `periods`."""
        return [sum(period) for period in zip(*self.returns, strict=True)]
