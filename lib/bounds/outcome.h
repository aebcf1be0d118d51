/* How a block ended. The numbers cross the link and the names are stored: only append. */
#ifndef QKDRECON_LIB_BOUNDS_OUTCOME_H
#define QKDRECON_LIB_BOUNDS_OUTCOME_H

typedef enum {
    OUTCOME_OK,
    OUTCOME_IN_FLIGHT,
    OUTCOME_PENDING,
    OUTCOME_INTERRUPTED,
    OUTCOME_STUCK_SOURCE,
    OUTCOME_BIASED_SOURCE,
    OUTCOME_UNRELATED_INPUT,
    OUTCOME_ERROR_RATE,
    OUTCOME_LOW_ENTROPY,
    OUTCOME_TOO_SHORT,
    OUTCOME_DECODING_FAILED,
    OUTCOME_VERIFICATION_FAILED,
    OUTCOME_LENGTH_MISMATCH,
    OUTCOME_AUTHENTICATION_FAILED,
    OUTCOME_UNREADABLE_INPUT,
    OUTCOME_NO_RANDOMNESS,
    OUTCOME_THREE_STATE,
    OUTCOME_SINGLE_BASIS,
    OUTCOME_UNMATCHED_CLICKS,
    OUTCOME_SPENT_PULSES,
    OUTCOME_CROSSED_CLICKS,
    OUTCOME_COUNT,
} block_outcome;

/* NULL-terminated. */
extern const char *const outcome_names[];

/* The cause and the remedy, for the operator. */
const char *outcome_explanation(block_outcome outcome);

#endif
