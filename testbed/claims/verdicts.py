"""What the claims benchmark can make of one solve."""

RIGHT, LOST, FALSE, HANG, REFUSED = "right", "lost proof", "false claim", "hang or crash", "refused"
# These problems take milliseconds, so a solve that reaches this limit would not have ended.
HANG_SECONDS = 10
