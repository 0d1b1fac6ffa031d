"""What is doubtful about the rows that a live stream has just split."""

import numpy as np

from pvkern.estimate.methods import METHODS
from pvkern.estimate.model import Fitted
from pvkern.estimate.record.faults import wild_warnings
from pvkern.estimate.record.record import Record
from pvkern.estimate.record.spells import Flag
from pvkern.estimate.result import Estimate

_FLAGGED = {
    Flag.PROXY_FAULT: "the proxy is dark in broad daylight, or spikes, so PV comes from net power; check it",
    Flag.FEEDER_DEAD: "the feeder carries nothing, as in an outage, so no PV is reported; check its meter",
}


def row_warnings(model: Fitted, record: Record, history: Record, whole: Estimate, rows: int) -> list[str]:
    """`record` has the new rows alone. They are the last `rows` of `history`, whose split is `whole`."""
    new = len(history.time) - rows
    messages = [*record.warnings, *wild_warnings(history, new)]
    # These name no instant, so that a lasting fault is one warning and not a new one each interval.
    named = {spell.fault for spell in record.spells}
    messages += [
        f"{spell.fault.cause}; {spell.fault.remedy}"
        for spell in history.spells
        if spell.stop > new and spell.fault not in named
    ]
    if not np.isfinite(record.raw_proxies).all():
        messages.append("a proxy is silent: its last reading is too old to stand in")
    flagged = np.bitwise_or.reduce(whole.flags[-rows:])
    messages += [text for flag, text in _FLAGGED.items() if flagged & flag and METHODS[model.method].screens]
    if np.isnan(whole.pv_kw[-rows:]).any():
        messages.append("load and PV are NaN in some intervals, for want of a proxy or of a phase")
    elif np.isnan(whole.load_kw[-rows:]).any():
        messages.append("load is NaN in some intervals, for want of a phase")
    return messages
