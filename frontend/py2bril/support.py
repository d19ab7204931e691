"""The arithmetic that takes more than a few instructions. py2bril compiles this file."""

from math import fabs, floor, inf


def int_power(base: int, exponent: int) -> int:
    assert exponent >= 0, "the exponent of an int is not negative"
    result = 1
    while exponent > 0:
        if exponent & 1:
            result *= base
        base *= base
        exponent >>= 1
    return result


def int_ratio(dividend: int, divisor: int) -> float:
    """The float nearest to the exact quotient, even if the operands have no floats."""
    assert divisor != 0, "there is no division by zero"
    if -2**53 <= dividend <= 2**53 and -2**53 <= divisor <= 2**53 or dividend == 0:
        return float(dividend) / float(divisor)
    # Long division, on the negated magnitudes, since the least int has no positive one.
    top = dividend if dividend < 0 else -dividend
    bottom = divisor if divisor < 0 else -divisor
    if bottom == -1:
        return float(dividend) * float(divisor)
    bits = top // bottom
    rest = top % bottom
    scale = 1.0 if (dividend < 0) == (divisor < 0) else -1.0
    while bits < 2**55:
        carries = rest <= bottom - rest
        rest += rest - bottom if carries else rest
        bits += bits + carries
        scale *= 0.5
    # The lowest bit stands for all that follow, so that rounding sees no false tie.
    return float(bits | (rest != 0)) * scale


def difference(whole: int, real: float) -> float:
    """A float that compares with zero as `whole` does with `real`."""
    rounded = float(whole)
    if rounded != real:
        return rounded - real
    return -1.0 if real == 2.0**63 else float(whole - int(real))


def truncated_remainder(dividend: float, divisor: float) -> float:
    """C's fmod. Each subtraction is exact, since its operands are within a factor of two."""
    assert divisor != 0.0, "there is no division by zero"
    rest = fabs(dividend)
    if not rest < inf or divisor != divisor:
        return dividend * 0.0 * divisor
    step = fabs(divisor)
    if rest < step:
        return dividend
    while step + step <= rest:
        step += step
    while step >= fabs(divisor):
        if rest >= step:
            rest -= step
        step *= 0.5
    return -rest if dividend < 0.0 else rest


def float_remainder(dividend: float, divisor: float) -> float:
    rest = truncated_remainder(dividend, divisor)
    if rest == 0.0:
        return -0.0 if divisor < 0.0 else 0.0
    return rest + divisor if (rest < 0.0) != (divisor < 0.0) else rest


def float_quotient(dividend: float, divisor: float) -> float:
    rest = truncated_remainder(dividend, divisor)
    quotient = (dividend - rest) / divisor
    if rest != 0.0 and (rest < 0.0) != (divisor < 0.0):
        quotient -= 1.0
    if quotient == 0.0:
        return 0.0 * (dividend / divisor)
    if not fabs(quotient) < 2.0**53:
        return quotient
    # The division may have missed the whole number by a rounding.
    whole = float(floor(quotient))
    return whole + 1.0 if quotient - whole > 0.5 else whole
