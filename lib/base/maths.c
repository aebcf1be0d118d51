#include "lib/base/maths.h"

#include <float.h>
#include <math.h>

#if FLT_EVAL_METHOD != 0 || defined(__FAST_MATH__)
#error "key lengths need plain IEEE doubles: no -ffast-math, and -mfpmath=sse on 32-bit x86"
#endif

/* ln 2 in two pieces. The first has 32 bits, so its product with an exponent is exact. */
static const double LN2_HIGH = 0x1.62e42feep-1, LN2_LOW = 0x1.a39ef35793c76p-33;
/* Up to here, the series below is complete after eleven summands. It covers sqrt(1/2) to sqrt(2).
 */
static const double SERIES_RANGE = 0.1716;
/* Beyond this, e^x is zero or infinite in a double. */
static const double EXP_RANGE = 750;
enum {
    EXP_SUMMANDS = 14,   /* (ln 2 / 2)^15 / 15! is below 2^-62 */
    STIRLING_LEAST = 19, /* from here on, five summands of the series leave less than 2^-55 */
};

/* atanh(z) - z. */
static double atanh_excess(double z)
{
    static const double INVERSE_ODD[] = {1.0 / 23, 1.0 / 21, 1.0 / 19, 1.0 / 17, 1.0 / 15, 1.0 / 13,
                                         1.0 / 11, 1.0 / 9,  1.0 / 7,  1.0 / 5,  1.0 / 3};
    const double square = z * z;
    double sum = 0;
    for (unsigned i = 0; i < sizeof INVERSE_ODD / sizeof *INVERSE_ODD; i++)
        sum = (sum + INVERSE_ODD[i]) * square;
    return z * sum;
}

/* Writes x as m 2^exponent with m near 1, and returns ln m. */
static double log_of_mantissa(double x, int *exponent)
{
    *exponent = 0;
    if (!(x > 0 && x <= DBL_MAX))
        return x == 0 ? -INFINITY : x > 0 ? INFINITY : NAN;
    double mantissa = frexp(x, exponent);
    if (mantissa < M_SQRT1_2) {
        mantissa *= 2;
        --*exponent;
    }
    const double z = (mantissa - 1) / (mantissa + 1);
    return 2 * (z + atanh_excess(z));
}

double portable_log(double x)
{
    int exponent;
    const double rest = log_of_mantissa(x, &exponent);
    return exponent * LN2_HIGH + (rest + exponent * LN2_LOW);
}

double portable_log2(double x)
{
    int exponent;
    const double rest = log_of_mantissa(x, &exponent);
    return exponent + rest * M_LOG2E;
}

double portable_exp(double x)
{
    if (!(fabs(x) < EXP_RANGE))
        return x < 0 ? 0 : x * INFINITY;
    const double exponent = floor(x * M_LOG2E + 0.5);
    const double rest = (x - exponent * LN2_HIGH) - exponent * LN2_LOW;
    double sum = 1;
    for (int summand = EXP_SUMMANDS; summand > 0; summand--)
        sum = 1 + sum * rest / summand;
    return ldexp(sum, (int)exponent);
}

double portable_entropy(double rate, uint32_t alphabet)
{
    if (rate <= 0)
        return 0;
    if (!(rate < 1 - 1.0 / alphabet))
        return portable_log2(alphabet);
    /* -(1 - x) ln(1 - x), in a form that keeps its digits when 1 - x rounds to 1. */
    const double right = rate - portable_deviance(1 - rate, 1);
    return rate * (portable_log2(alphabet - 1) - portable_log2(rate)) + right * M_LOG2E;
}

double portable_log_factorial_excess(uint64_t n)
{
    const double x = (double)n;
    if (n == 0)
        return 0;
    if (n < STIRLING_LEAST) {
        double ratio = 1; /* n! / n^n */
        for (uint64_t i = 1; i < n; i++)
            ratio *= (double)i / x;
        return portable_log(ratio) + x;
    }
    const double r = 1 / (x * x);
    const double series =
        1.0 / 12 - r * (1.0 / 360 - r * (1.0 / 1260 - r * (1.0 / 1680 - r / 1188)));
    return portable_log(2 * M_PI * x) / 2 + series / x;
}

double portable_deviance(double observed, double expected)
{
    if (observed == 0)
        return expected;
    const double gap = observed - expected, z = gap / (observed + expected);
    if (fabs(z) < SERIES_RANGE)
        return gap * z + 2 * observed * atanh_excess(z);
    return observed * portable_log(observed / expected) - gap;
}

double entropy_symmetric(double error_rate, uint32_t alphabet)
{
    if (error_rate <= 0)
        return 0;
    if (error_rate >= 1 - 1.0 / alphabet)
        return log2(alphabet);
    return error_rate * log2((alphabet - 1) / error_rate) - (1 - error_rate) * log2(1 - error_rate);
}
