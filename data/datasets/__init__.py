"""The real data sets that the papers analyse."""

from importlib.resources import files

import pandas as pd

from ..errors import UsageError
from ..lifedata import LifeData

NAMES = ("appliances", "guinea_pigs", "switches")


def dataset(name: str) -> LifeData:
    """One of the papers' data sets, by name.

    `"appliances"`
        Cycles to failure of 60 electrical appliances, none censored. From Lawless (2003), as listed by
        Merah and Chadli (2015). They print 2993 twice. The second is 3122 here, which makes the total
        131,582 and reproduces their estimates.
    `"guinea_pigs"`
        Days survived by 72 guinea pigs infected with tubercle bacilli, none censored. From Table 9 of
        Sindhu, Feroze and Aslam (2016), who cite Kundu and Howlader (2010). The table's second 99 is a
        misprint for a second 175; corrected, the total is 7,187.
    `"switches"`
        Lives of 41 mechanical switches in millions of operations, 7 of them right censored. From Chambers
        et al. (1983), as listed by Migdadi, Abu-Shawiesh and Almomani (2018), who speak of 42 devices
        but print 41 times. Every row has a label, the censored ones too: `A` is their type 1 and `B`
        their type 2.

    Parameters
    ----------
    name
        One of the three above.

    Examples
    --------
    >>> lz.dataset("appliances").units
    60
    """
    if name not in NAMES:
        raise UsageError(f"There is no data set {name!r}. Choose one of: {', '.join(NAMES)}.")
    with files(__name__).joinpath(f"{name}.csv").open("rb") as file:
        table = pd.read_csv(file)
    return LifeData.right_censored(table["time"], table["status"] == "failed", cause=table.get("cause"))
