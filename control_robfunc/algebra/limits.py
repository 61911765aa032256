"""The largest models that are built. Their matrices are dense, so memory grows with the square."""

MAX_STATES = 2000
#: The most blocks and parameters.
MAX_BLOCKS = 1000
#: The most rows of Δ, counted before the needless repetitions of each step are removed.
MAX_DELTA = 3000
#: The most rows of Δ that one block may take in a power, where they are slowest to compare.
MAX_REPEATS = 300
#: The largest magnitude of an exponent.
MAX_POWER = 100


def check_states(count: int) -> None:
    _check(count, MAX_STATES, "states", "Reduce its order first.")


def check_blocks(count: int) -> None:
    _check(count, MAX_BLOCKS, "uncertain quantities", "Fix those that matter least.")


def check_delta(count: int) -> None:
    _check(count, MAX_DELTA, "rows in Delta", "Write it so that its parameters appear less often.")


def check_repeats(count: int) -> None:
    _check(count, MAX_REPEATS, "rows in Delta for one block of a power", "Lower the exponent.")


def check_operands(count: int) -> None:
    _check(
        count, MAX_STATES + MAX_DELTA, "terms or factors", "Each takes a state or a row of Delta."
    )


def _check(count: int, limit: int, what: str, advice: str) -> None:
    if count > limit:
        raise ValueError(
            f"the model is too large: it would have {count:,} {what} or more, and the limit is "
            f"{limit:,}. {advice}"
        )
