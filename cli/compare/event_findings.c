#include "cli/compare/event_findings.h"

#include <inttypes.h>
#include <stdlib.h>

#include "lib/base/memory.h"

enum {
    EVIDENCE_SYMBOLS = 64
};

/* Shares of the error rate of unrelated data: below the first, symbols belong together. */
static const double RELATED = 0.4, UNRELATED = 0.7;
/* Bits that differ this often are inverted. */
static const double INVERTED = 0.8;

static bool is_related(error_count count, uint32_t alphabet)
{
    return count.symbols >= EVIDENCE_SYMBOLS &&
           error_rate_of(count) < RELATED * (1 - 1.0 / alphabet);
}

static bool is_unrelated(error_count count, uint32_t alphabet)
{
    return count.symbols >= EVIDENCE_SYMBOLS &&
           error_rate_of(count) > UNRELATED * (1 - 1.0 / alphabet);
}

static error_count sum_of(error_count a, error_count b)
{
    return (error_count){a.symbols + b.symbols, a.errors + b.errors};
}

static char *offset_finding(const event_join *join, uint32_t alphabet)
{
    const int64_t slip = join->slip;
    char *remedy =
        join->listed[1]   ? xasprintf("give --bob-offset %" PRId64, join->offsets[1] + slip)
        : join->listed[0] ? xasprintf("give --alice-offset %" PRId64, join->offsets[0] - slip)
                          : xasprintf("drop the first %" PRId64 " rows from %s file", imaxabs(slip),
                                      slip > 0 ? "Bob's" : "Alice's");
    const double rate = error_rate_of(join->after_slip);
    const bool inverted = alphabet == 2 && rate > INVERTED;
    char *sentence = xasprintf(
        "There is an offset: Bob's number for a pulse is %" PRId64 " %s than Alice's. If you %s%s, "
        "his first clicks have %.1f%% errors.",
        imaxabs(slip), slip > 0 ? "higher" : "lower", remedy,
        inverted ? " and turn --invert-bob on or off" : "", 100 * (inverted ? 1 - rate : rate));
    free(remedy);
    return sentence;
}

char *event_finding(const event_join *join, uint32_t alphabet)
{
    static const char *const names[BASES] = {[BASIS_KEY] = "key", [BASIS_TEST] = "test"};
    const error_count equal = sum_of(join->by_bases[0][0], join->by_bases[1][1]);
    const error_count unequal = sum_of(join->by_bases[0][1], join->by_bases[1][0]);
    if (join->slip != 0)
        return offset_finding(join, alphabet);
    if (is_related(unequal, alphabet) && !is_related(equal, alphabet))
        return xasprintf(
            "The sides name their bases the other way round, for only %.1f%% are wrong "
            "where they differ: give --bases or --states Alice's labels and then Bob's.",
            100 * error_rate_of(unequal));
    for (size_t bad = 0; bad < BASES; bad++) {
        const error_count wrong = join->by_bases[bad][bad], right = join->by_bases[!bad][!bad];
        if (is_related(right, alphabet) && is_unrelated(wrong, alphabet))
            return xasprintf("Errors are %.1f%% in the %s basis but %.1f%% in the %s basis: %s.",
                             100 * error_rate_of(right), names[!bad], 100 * error_rate_of(wrong),
                             names[bad],
                             alphabet == 2 && error_rate_of(wrong) > INVERTED
                                 ? "Bob's bits are inverted in that one alone. Exchange its two "
                                   "labels in his --states, or flip those bits in his file"
                                 : "check the labels of that basis, and its optics");
    }
    return NULL;
}
