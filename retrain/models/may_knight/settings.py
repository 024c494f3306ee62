"""When `plain` and `size` stop. Their links depend on their stored weights alone."""

MOST_ITERATIONS = 10
TOLERANCE = 1e-4


def schedule(iterations: int | None, tolerance: float | None) -> tuple[int, float]:
    """The most iterations, and the relative gain in log likelihood below which to stop sooner."""
    if iterations is not None:
        return iterations, tolerance or 0.0
    return MOST_ITERATIONS, TOLERANCE if tolerance is None else tolerance
