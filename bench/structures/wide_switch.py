"""A checksum whose every step is chosen by comparing a code with 32 scattered constants."""
# ARGS: 1000
# BENCH: 40000000


def step(code: int, x: int, i: int) -> int:
    if code == 0:
        return x + i * 3
    if code == 37:
        return (x ^ i) * 3
    if code == 148:
        return x - (i >> 3) + 2
    if code == 333:
        return (x >> 4) ^ (i + 3)
    if code == 592:
        return x + i * 7
    if code == 925:
        return (x ^ i) * 11
    if code == 1332:
        return x - (i >> 2) + 6
    if code == 1813:
        return (x >> 1) ^ (i + 7)
    if code == 2368:
        return x + i * 11
    if code == 2997:
        return (x ^ i) * 19
    if code == 3700:
        return x - (i >> 1) + 10
    if code == 4477:
        return (x >> 5) ^ (i + 11)
    if code == 5328:
        return x + i * 15
    if code == 6253:
        return (x ^ i) * 27
    if code == 7252:
        return x - (i >> 5) + 14
    if code == 8325:
        return (x >> 2) ^ (i + 15)
    if code == 9472:
        return x + i * 19
    if code == 10693:
        return (x ^ i) * 35
    if code == 11988:
        return x - (i >> 4) + 18
    if code == 13357:
        return (x >> 6) ^ (i + 19)
    if code == 14800:
        return x + i * 23
    if code == 16317:
        return (x ^ i) * 43
    if code == 17908:
        return x - (i >> 3) + 22
    if code == 19573:
        return (x >> 3) ^ (i + 23)
    if code == 21312:
        return x + i * 27
    if code == 23125:
        return (x ^ i) * 51
    if code == 25012:
        return x - (i >> 2) + 26
    if code == 26973:
        return (x >> 7) ^ (i + 27)
    if code == 29008:
        return x + i * 31
    if code == 31117:
        return (x ^ i) * 59
    if code == 33300:
        return x - (i >> 1) + 30
    return (x >> 4) ^ (i + 31)


def main(n: int) -> None:
    x = 1
    for i in range(n):
        k = (i * 7 + (i >> 10)) & 31
        x = step(37 * k * k, x, i) & 0xFFFFFFFF
    print(x)
