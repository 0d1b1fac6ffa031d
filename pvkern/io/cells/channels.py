"""What vendors call a PMU's channels.

A channel is a phasor and a part. Phasors are L (voltage) or C (current) with a phase, 1 to 3; L12, L23 and
L31, between lines; and LP and CP, of the positive sequence. Parts are MAG and ANG, or RE and IM.
"""

import re
from collections.abc import Collection

from pvkern.io.options import STATUS

_EDGE, _END, _GAP = "(?<![a-z0-9])", "(?![a-z0-9])", "[-_ .:/]*"
_OWN = re.compile(
    rf"{_EDGE}(?:([lc])[-_ ]?([123])[-_ ]*(mag|ang)(?:nitude|le)?|l(?:ock)?[-_ ]?state){_END}", re.IGNORECASE
)
_PARTS = {
    "MAG": "magnitude|mag|amplitude|(?<=[-_ .:])m",
    "ANG": "(?:phase[-_ ]?)?angle|ang|phase|(?<=[-_.:])a",
    "RE": "real|re|(?<=[-_.:])r",
    "IM": "imaginary|imag|im|(?<=[-_.:])i",
}
_PART = "(?P<part>" + "|".join(f"(?P<{name}>{words})" for name, words in _PARTS.items()) + ")"
_KIND = "(?P<kind>voltage|volts?|current|[vui])"
_PHASE = (
    r"(?P<phase>ab|bc|ca|l?1-?l?2|l?2-?l?3|l?3-?l?1|(?:[abc]|l[123])(?:-?[ng])?|[0123]|"
    r"(?:\+|p|pos(?:itive)?)(?:[-_ ]?seq(?:uence)?)?)"
)
_WORD = f"(?:ph(?:ase)?{_GAP})?"
_VENDORS = [
    # SEL adds a terminal and PM to a phasor's name, as in VALPM and IAWPM.
    f"(?i){_EDGE}{pattern}{_END}"
    for pattern in (
        rf"{_KIND}{_GAP}{_WORD}{_PHASE}(?:[a-z]?_?pm)?{_GAP}{_PART}",
        rf"{_WORD}{_PHASE}{_GAP}{_WORD}{_KIND}{_GAP}{_PART}",
        rf"{_KIND}{_GAP}{_PART}{_GAP}{_WORD}{_PHASE}",
    )
]


def channel_in(text: str) -> tuple[str, str, str] | None:
    """The last channel that some text names as a µPMU does, between what comes before and after it."""
    for found in reversed(list(_OWN.finditer(text))):
        channel = "".join(found.groups()).upper() if found[1] else STATUS
        return text[: found.start()], channel, text[found.end() :]
    return None


def vendor_channel_in(text: str) -> tuple[str, str, str] | None:
    """The same for other vendors' names. A bare number, as in V1, is kept as N1: see `numbered`."""
    matches = [found for pattern in _VENDORS for found in re.finditer(pattern, text)]
    if not matches:
        return None
    found = max(matches, key=lambda match: (match.end(), -match.start()))
    phase = found["phase"].lower()
    if phase[0] in "p+":
        number = "P"
    elif len(phase) == 1 and phase.isdigit():
        number = f"N{phase}"
    else:
        number = re.sub(r"\D", "", phase.translate(str.maketrans("abc", "123")))
    kind = "L" if found["kind"][0].lower() in "vu" else "C"
    part = next(name for name in _PARTS if found[name])
    return text[: found.start()], f"{kind}{number}{part}", text[found.end() :]


def numbered(channel: str, among: Collection[str]) -> str:
    """V1 is phase 1 beside a V3. Otherwise it is the positive sequence, and V0 and V2 are of no use."""
    if channel[1] != "N":
        return channel
    if any(other[1:3] == "N3" for other in among):
        return channel[0] + channel[2:]
    # V1 and V2 alone may be two phases or two sequences, so they are left for the user to name.
    numbers = {other[2] for other in among if other[1] == "N"}
    return f"{channel[0]}P{channel[3:]}" if channel[2] == "1" and numbers != {"1", "2"} else ""
