"""The stable law from Zolotarev's real integral in mpmath, which shares nothing with ours."""

import mpmath as mp


def zolotarev(x, alpha, skew):
    """The density and the distribution function, for α > 1 and x ≠ 0 (Nolan 1997, theorem 1)."""
    with mp.workdps(30):
        side = 1 if x > 0 else -1
        x, alpha, skew = abs(mp.mpf(x)), mp.mpf(alpha), side * mp.mpf(skew)
        offset = mp.atan(skew * mp.tan(mp.pi * alpha / 2)) / alpha
        span = mp.pi / 2 + offset

        def exponent(angle):
            g = (x * mp.cos(angle) / mp.sin(alpha * (offset + angle))) ** alpha
            g = abs(g * mp.cos(alpha * offset)) ** (1 / (alpha - 1))
            return g * abs(mp.cos(alpha * offset + (alpha - 1) * angle) / mp.cos(angle))

        def crossing(level):  # the exponent falls monotonically
            low, high = -offset, mp.pi / 2
            for _ in range(60):
                middle = (low + high) / 2
                low, high = (middle, high) if exponent(middle) > level else (low, middle)
            return low

        cuts = [crossing(level) for level in (90, 10, 1, 1e-2, 1e-5, 1e-10)]
        cuts = sorted({max(cuts[0], span * 1e-25 - offset), *cuts[1:], mp.pi / 2 - span * 1e-25})
        values = {}

        def g(angle):
            if angle not in values:
                values[angle] = min(exponent(angle), 1000)
            return values[angle]

        density = mp.quad(lambda angle: g(angle) * mp.exp(-g(angle)), cuts, maxdegree=5)
        beyond = mp.quad(lambda angle: mp.exp(-g(angle)), cuts, maxdegree=5) / mp.pi
        density *= alpha / (mp.pi * (alpha - 1) * x)
        return float(density), float(1 - beyond if side > 0 else beyond)
