import pandas as pd

from emdr20d.events.winds import DTYPE


def as_rows(messages):
    """Wind messages, as the table that `fit_winds` gives."""
    table = pd.DataFrame(messages)[list(DTYPE.names)].explode(list(DTYPE.names[1:]))
    return table.assign(time=pd.to_datetime(table["time"]).dt.tz_localize(None))
