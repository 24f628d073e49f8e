"""Numbers in words, with no more digits than are known."""

import math

_NAMES = {6: "million", 9: "billion", 12: "trillion", 15: "quadrillion", 18: "quintillion"}


def counted(count: int, one: str, several: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def amount(value: float) -> str:
    """Whole from 1,000 up, and to four digits below."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def percent(share: float) -> str:
    """With the decimals that it takes not to be mistaken for 0 or for 100."""
    if math.isinf(share):
        return "∞"
    for decimals in range(0 if abs(share) >= 0.1 else 1, 4):
        if share in (0, 1) or round(100 * share, decimals) not in (0, 100):
            return f"{share:,.{decimals if share else 0}%}"
    if abs(share) < 0.5:
        return "<0.001%"
    return "<100%" if share < 1 else ">100%"


def short(value: float) -> str:
    """A round number, such as a legend's."""
    power = max((power for power in _NAMES if value >= 10**power), default=0)
    return f"{value / 10**power:g} {_NAMES[power]}" if power else amount(value)


def estimate(value: float, low: float, high: float) -> tuple[str, str]:
    """The value, to the first digit of its bounds' half-width; and the bounds, rounded outward."""
    place = math.floor(math.log10(max(min((high - low) / 2, value), 1)))
    step = 10**place
    steps = round(value / step), math.floor(low / step), math.ceil(high / step)
    power = max((power for power in _NAMES if steps[0] * step >= 10**power), default=0)
    middle, least, most = (f"{n * step / 10**power:,.{max(power - place, 0)}f}" for n in steps)
    unit = f" {_NAMES[power]}" if power else ""
    return middle + unit, f"{least} to {most}{unit}"
