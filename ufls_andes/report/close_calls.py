"""Where runs that all pass come closest to a limit, in words."""

from collections.abc import Sequence

from ufls_andes.names import some
from ufls_andes.standards.verdict import Verdict


def close_calls(runs: Sequence[tuple[str, Verdict]]) -> list[str]:
    """`runs` are names and verdicts, the worst first. There is nothing to say unless all pass."""
    if not runs or runs[0][1].status != "pass":
        return []
    texts = [f"In {runs[0][0]}, frequency {runs[0][1].tightest}."]
    if drifting := [name for name, verdict in runs if verdict.unsettled]:
        texts.append(f"In {some(drifting)}, frequency has not settled, and its trend would soon leave the band.")
    # A V/Hz limit is an allowance of time, so it is only worth a word once some of that is used.
    used = [(name, c) for name, verdict in runs for c in verdict.criteria if 0 <= c.margin < c.allowed_s]
    if used:
        name, c = min(used, key=lambda pair: pair[1].margin / pair[1].allowed_s)
        percent = 100 * (1 - c.margin / c.allowed_s)
        texts.append(f"In {name}, bus {c.bus} uses {percent:.0f} % of the time that the {c.name} allows.")
    return texts
