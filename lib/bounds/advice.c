#include "lib/bounds/advice.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>

#include "lib/bounds/record.h"

static const char *const explanations[OUTCOME_COUNT] = {
    [OUTCOME_OK] = "both nodes hold the key",
    [OUTCOME_IN_FLIGHT] = "the block is being worked on",
    [OUTCOME_PENDING] = "the key is stored here, and the peer has yet to confirm its copy",
    [OUTCOME_INTERRUPTED] = "the link was lost or a daemon stopped in the middle of the block; its "
                            "symbols are spent",
    [OUTCOME_STUCK_SOURCE] = "the source looks stuck: one symbol fills the block or a long run of "
                             "it; check the alphabet and the device",
    [OUTCOME_BIASED_SOURCE] = "the symbols are too biased for the entropy that the security model "
                              "assumes; check the source, the alphabet and the model",
    [OUTCOME_UNRELATED_INPUT] =
        "the error rate is that of unrelated data (near 50% for bits) or worse; check that the "
        "inputs belong together, that both sides use the same bit order and labels, and that they "
        "are not misaligned by some symbols",
    [OUTCOME_ERROR_RATE] = "the error rate is too high: what reconciliation discloses leaves no "
                           "entropy under the security model",
    [OUTCOME_LOW_ENTROPY] =
        "even without errors, the code discloses more than the entropy that the "
        "security model allows; use code auto, or check the stated entropy",
    [OUTCOME_TOO_SHORT] = "the block is too short to pay for its leak, tags and security margin; "
                          "Alice's log, or 'qkdrecon plan', gives the block_symbols that key needs",
    [OUTCOME_DECODING_FAILED] = "too few frames were decoded: the error rate is too high for the "
                                "code",
    [OUTCOME_VERIFICATION_FAILED] = "the nodes' symbols still differed after every attempt to find "
                                    "the wrong frames",
    [OUTCOME_LENGTH_MISMATCH] = "the nodes worked out different key lengths; check that they run "
                                "compatible versions",
    [OUTCOME_AUTHENTICATION_FAILED] = "the block's transcript failed authentication: the link was "
                                      "tampered with, or the authentication pools differ",
    [OUTCOME_UNREADABLE_INPUT] = "the spooled symbols could not be read back; check the disk",
    [OUTCOME_NO_RANDOMNESS] =
        "Alice's random_source failed in the middle of the block; check that device",
    [OUTCOME_THREE_STATE] =
        "in one basis Alice nearly always sends the same symbol, or never sends one of them. That "
        "is a three-state protocol, which the proofs of bb84 and decoy-bb84 do not cover; send "
        "every state, or bound the entropy yourself and use the model external",
    [OUTCOME_SINGLE_BASIS] =
        "all or nearly all sifted events are in one basis, so nothing tests them; use both "
        "bases, and check their columns and labels",
    [OUTCOME_UNMATCHED_CLICKS] =
        "Bob has clicks at pulses that Alice does not list, which would falsify the decoy counts; "
        "list every pulse that clicked, the empty ones too, and check the offset",
    [OUTCOME_SPENT_PULSES] = "the clicks that Alice was told of overlap those of another block; "
                             "someone may be altering the link",
    [OUTCOME_CROSSED_CLICKS] =
        "some pulses clicked in both bases, at a receiver that favours one of them, and the proofs "
        "do not cover that; split the light evenly, choose the basis actively, or bound the "
        "entropy "
        "yourself and use the model external",
};

static const char *outcome_explanation(block_outcome outcome)
{
    return explanations[outcome];
}

/* Fewer symbols than this cannot tell an error rate that allows key from one that does not. */
enum {
    LEAST_COMPARED = 256
};

bool advice_ignores_errors(const block_record *record)
{
    return record->symbols < LEAST_COMPARED ||
           record->sample_symbols + record->decoded_symbols == 0;
}

bool advice_has_decoy_figures(const block_record *record)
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
    if ((lacks_entropy || outcome == OUTCOME_TOO_SHORT) && advice_has_decoy_figures(record))
        append(&self, " (s_X0 = %.0f, s_X1 = %.0f, phi_X = %.3g)", record->vacuum_bits,
               record->single_bits, record->parts[0].phase_error_rate);
    return self;
}
