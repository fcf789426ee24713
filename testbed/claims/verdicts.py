"""What the claims benchmark can make of one solve."""

from collections.abc import Sequence

RIGHT, LOST, FALSE, HANG, REFUSED = "right", "lost proof", "false claim", "hang or crash", "refused"
# These problems take milliseconds, so a solve that reaches this limit would not have ended.
HANG_SECONDS = 10


def is_chosen(run: str, words: Sequence[str]) -> bool:
    """Whether a run is the plain one, or has one of the words in its name. Without words, all are."""
    return not words or run == "lbp_global" or any(word in run for word in words)
