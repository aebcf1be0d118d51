#include "lib/bounds/outcome.h"

#include <stddef.h>

const char *const outcome_names[OUTCOME_COUNT + 1] = {
    [OUTCOME_OK] = "ok",
    [OUTCOME_IN_FLIGHT] = "in-flight",
    [OUTCOME_PENDING] = "pending",
    [OUTCOME_INTERRUPTED] = "interrupted",
    [OUTCOME_STUCK_SOURCE] = "stuck-source",
    [OUTCOME_BIASED_SOURCE] = "biased-source",
    [OUTCOME_UNRELATED_INPUT] = "unrelated-input",
    [OUTCOME_ERROR_RATE] = "error-rate-too-high",
    [OUTCOME_LOW_ENTROPY] = "entropy-too-low",
    [OUTCOME_TOO_SHORT] = "too-short",
    [OUTCOME_DECODING_FAILED] = "decoding-failed",
    [OUTCOME_VERIFICATION_FAILED] = "verification-failed",
    [OUTCOME_LENGTH_MISMATCH] = "length-mismatch",
    [OUTCOME_AUTHENTICATION_FAILED] = "authentication-failed",
    [OUTCOME_UNREADABLE_INPUT] = "unreadable-input",
    [OUTCOME_NO_RANDOMNESS] = "random-source-failed",
    [OUTCOME_THREE_STATE] = "three-state",
    [OUTCOME_SINGLE_BASIS] = "single-basis",
    [OUTCOME_UNMATCHED_CLICKS] = "unmatched-clicks",
    [OUTCOME_SPENT_PULSES] = "spent-pulses",
    [OUTCOME_CROSSED_CLICKS] = "crossed-clicks",
};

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

const char *outcome_explanation(block_outcome outcome)
{
    return explanations[outcome];
}
