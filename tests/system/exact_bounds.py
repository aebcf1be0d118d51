"""The bounds of docs/security.md and docs/decoy.md as written there, in 50-digit arithmetic."""
import decimal
import functools
import math
from decimal import Decimal
from fractions import Fraction

decimal.setcontext(decimal.Context(prec=50, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX))
ZERO, HALF, LN2 = Decimal(0), Decimal("0.5"), Decimal(2).ln()
# B_2j / (2j (2j - 1)). From 200 on, these leave an error below 10^-32.
STIRLING = [Decimal(a) / b for a, b in ((1, 12), (-1, 360), (1, 1260), (-1, 1680), (1, 1188), (-691, 360360))]


def stirling(n):
    x = Decimal(n)
    return (x + HALF) * x.ln() - x + sum(c / x ** (2 * j + 1) for j, c in enumerate(STIRLING))


STIRLING_CONSTANT = Decimal(math.factorial(200)).ln() - stirling(200)


@functools.cache
def log_factorial(n):
    return Decimal(math.factorial(n)).ln() if n < 200 else stirling(n) + STIRLING_CONSTANT


def log_choose(n, k):
    return log_factorial(n) - log_factorial(k) - log_factorial(n - k)


def tail(e, k, n, w):
    """F(w) as a fraction, for small sizes."""
    return Fraction(sum(math.comb(k, j) * math.comb(n, e + w - j) for j in range(e + 1)), math.comb(n + k, e + w))


def tail_exceeds(e, k, n, w, delta):
    """Whether F(w) > delta, for a delta below 10^-3."""
    if w > n or w * k <= e * n:  # no more than the sample's own rate
        return w <= n
    term, total = (log_choose(k, e) + log_choose(n, w) - log_choose(n + k, e + w)).exp(), ZERO
    for j in range(e, -1, -1):
        total += term
        if total > delta or total + j * term <= delta or term < total * Decimal("1e-25"):
            break
        term = term * (j * (n - (e + w - j))) / ((k - j + 1) * (e + w - j + 1))
    return total > delta


def worst_errors(e, k, n, delta):
    if e >= k:
        return n
    low, high = 0, n + 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if tail_exceeds(e, k, n, middle, delta) else (low, middle)
    return low


def log2(x):
    return Decimal(x).ln() / LN2


def entropy(rate, d):
    if rate >= 1 - Decimal(1) / d:
        return log2(d)
    return rate * log2((d - 1) / rate) - (1 - rate) * log2(1 - rate) if rate else ZERO


def sampled_entropy(e, k, n, d, eps):
    """Of n kept symbols, after e errors in a sample of k, for a key that is eps-secret."""
    return n * (log2(d) - entropy(Decimal(worst_errors(e, k, n, (eps / 4) ** 2)) / n, d)) if n else ZERO


def chernoff_root(x, total, log_inverse, upper):
    """Newton's method from outside, in t = ln(mean / (total - mean)), where the function is convex."""
    if x == (total if upper else 0):
        return Decimal(x)
    if not upper:
        return total - chernoff_root(total - x, total, log_inverse, True)
    constant = sum(part * (Decimal(part) / total).ln() for part in (x, total - x) if part) - log_inverse
    t = (Decimal(x + 1) / (total - x)).ln()
    while True:
        odds = t.exp()
        mean = total * odds / (1 + odds)
        step = (constant - x * t + total * (1 + odds).ln()) / (mean - x)
        if abs(step) < Decimal("1e-25"):
            return mean
        t -= step


def decoy(mu, p, key, test, errors, weak_key_errors, eps):
    """Returns s_0, s_1 and the bits before the leak."""
    mu, p, three = [Decimal(x) for x in mu], [Decimal(x) for x in p], len(mu) == 3
    delta = (Decimal(eps) / 4) ** 2 / (13 if three else 11)
    L = -delta.ln()
    tau0, tau1 = (sum(q * (-m).exp() * (m if photons else 1) for m, q in zip(mu, p)) for photons in (0, 1))

    def end(counts, level, upper):
        return mu[level].exp() / p[level] * chernoff_root(counts[level], sum(counts), L, upper)

    def events(n, m):
        if three:
            s0 = max(ZERO, tau0 * (mu[1] * end(n, 2, False) - mu[2] * end(n, 1, True)) / (mu[1] - mu[2]))
            s1 = tau1 * mu[0] * (end(n, 1, False) - end(n, 2, True)
                                 - (mu[1] ** 2 - mu[2] ** 2) / mu[0] ** 2 * (end(n, 0, True) - s0 / tau0))
            return s0, max(ZERO, s1 / (mu[0] * (mu[1] - mu[2]) - mu[1] ** 2 + mu[2] ** 2))
        n1, n2, square = end(n, 0, True), end(n, 1, False), (mu[1] / mu[0]) ** 2
        most_vacuum = ((L / 2).sqrt() + (L / 2 + 2 * tau0 * end(m, 1, True)).sqrt()) ** 2
        s1 = tau1 * mu[0] * (n2 - square * n1 - (1 - square) * most_vacuum / tau0) / (mu[1] * (mu[0] - mu[1]))
        return max(ZERO, tau0 * (mu[0] * n2 - mu[1] * n1) / (mu[0] - mu[1])), max(ZERO, s1)

    s0, s1 = events(key, [sum(key) - weak_key_errors, weak_key_errors])
    tested = events(test, errors)[1]
    a, b = len(mu) - 2, len(mu) - 1
    wrong = tau1 * (end(errors, a, True) - end(errors, b, False)) / (mu[a] - mu[b])
    if wrong < 0 or s1 < 1:
        return s0, s1, s0
    worst = worst_errors(math.ceil(wrong), int(tested), int(s1), delta)
    return s0, s1, s0 + s1 * (1 - entropy(worst / s1, 2))
