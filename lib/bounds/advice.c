#include "lib/bounds/advice.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

/* Fewer symbols than this cannot tell an error rate that allows key from one that does not. */
enum {
    LEAST_COMPARED = 256
};

bool advice_ignores_errors(const block_record *record)
{
    return record->symbols < LEAST_COMPARED ||
           record->sample_symbols + record->decoded_symbols == 0;
}

bool advice_has_decoy_terms(const block_record *record)
{
    return record->security == SECURITY_DECOY && record->parts[0].phase_error_rate > 0;
}

PRINTF_LIKE(2, 3) static void append(advice *self, const char *format, ...)
{
    const size_t used = strlen(self->text);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(self->text + used, sizeof self->text - used, format, arguments);
    va_end(arguments);
}

static void advise_length(advice *self, const block_record *record, uint64_t block_symbols)
{
    const uint64_t length = record->events > 0 ? record->events : record->symbols;
    const char *unit = record->events > 0 ? "clicks" : "symbols";
    if (record->smallest_block <= length) {
        append(self,
               "the block is too short for the leak that it had, though blocks of %" PRIu64
               " %s give key on average; raise block_symbols (--block-symbols) for more to spare",
               record->smallest_block, unit);
        return;
    }
    append(self, "%s: %s, key needs a block of at least %" PRIu64 " %s; ",
           record->security == SECURITY_DECOY
               ? "the decoy counts are too few, so the block is too short"
               : "the block is too short",
           advice_ignores_errors(record) ? "even without errors" : "at this error rate",
           record->smallest_block, unit);
    if (block_symbols == 0)
        append(self, "supply that many, with block_symbols (--block-symbols) no lower");
    else if (block_symbols >= record->smallest_block)
        append(self, "supply that many (a daemon collects them under hold_short_input)");
    else
        append(self, "raise block_symbols (--block-symbols) from %" PRIu64 " to well above that%s",
               block_symbols, length < block_symbols ? ", and supply that many" : "");
}

advice advice_for(const block_record *record, uint64_t block_symbols)
{
    const block_outcome outcome = record->outcome;
    const bool lacks_entropy = outcome == OUTCOME_LOW_ENTROPY || outcome == OUTCOME_ERROR_RATE;
    advice self = {""};
    if (outcome == OUTCOME_TOO_SHORT && record->smallest_block > 0)
        advise_length(&self, record, block_symbols);
    else if (lacks_entropy && record->security == SECURITY_DECOY &&
             (outcome == OUTCOME_ERROR_RATE || record->entropy_bits == 0))
        append(&self, "the decoy counts are too few or too noisy to pay for reconciliation, and a "
                      "longer block like this one would not help; check the counts, the "
                      "intensities and their order");
    /* The rate-adaptive scheme comes to this only where there is no entropy at all. */
    else if (outcome == OUTCOME_LOW_ENTROPY && record->entropy_bits == 0)
        append(&self, "the security model allows no entropy for these symbols; check the stated "
                      "entropy, and the rate of a fixed code");
    else
        append(&self, "%s", outcome_explanation(outcome));
    if ((lacks_entropy || outcome == OUTCOME_TOO_SHORT) && advice_has_decoy_terms(record))
        append(&self, " (s_X0 = %.0f, s_X1 = %.0f, phi_X = %.3g)", record->vacuum_bits,
               record->single_bits, record->parts[0].phase_error_rate);
    return self;
}
