/*
 * The security models: what each assumes, announces, counts and credits. A block asks model_rules
 * and never which model it is under. docs/security.md derives the formulas.
 */
#ifndef QKDRECON_LIB_BOUNDS_MODEL_H
#define QKDRECON_LIB_BOUNDS_MODEL_H

#include <stddef.h>
#include <stdint.h>

#include "lib/bounds/decoy.h"
#include "lib/bounds/protocol.h"

typedef enum {
    CLAIM_NONE,
    CLAIM_MIN_ENTROPY,
    CLAIM_DECOY,
} claim_kind;

/* What a device states about one input. */
typedef struct {
    claim_kind kind;
    double min_entropy; /* bits a symbol */
    decoy_counts counts;
    uint32_t listed_levels; /* as read from a file; neither stored nor sent */
} entropy_claim;

typedef enum {
    SECURITY_SAMPLING,
    SECURITY_BB84,
    SECURITY_EXTERNAL,
    SECURITY_DECOY,
} security_kind;

/* NULL-terminated. */
extern const char *const security_names[];

typedef struct {
    security_kind kind;
    uint32_t alphabet;
    double eps_sec;
    double min_entropy; /* external: bits a symbol, for input that states none */
    decoy_settings decoy;
    bool sifts; /* the input is events, so the nodes know the bases and make their own counts */
    const protocol_version *protocol;
} security_model;

/* The public facts about a block that a bound rests on. */
typedef struct {
    uint64_t symbols; /* the sample included */
    uint64_t sample_symbols, sample_errors;
    uint64_t dropped_symbols; /* neither kept nor disclosed */
    double stated_bits;       /* external */
    uint64_t seams; /* external: places where one statement of entropy ends and another begins */
    decoy_counts counts;      /* decoy-bb84 */
    uint64_t weak_key_errors; /* decoy-bb84: at most so many bits of the decoy intensity differed */
} block_evidence;

#define USUAL_EPS_SEC 1e-10
#define LEAST_EPS_SEC 1e-50
#define GREATEST_EPS_SEC 1e-3

typedef struct {
    double bits;        /* the smooth min-entropy of the kept symbols, before any leak */
    double margin_bits; /* what hashing costs */
    /* The figures behind `bits`, where the model has them. */
    double phase_error_rate, vacuum_bits, single_bits;
} entropy_bound;

/* What becomes of the events that were sifted in the test basis. */
typedef enum {
    TEST_BASIS_KEPT,    /* secret, like the key basis */
    TEST_BASIS_SAMPLED, /* both sides disclose it, and it is the block's sample */
    TEST_BASIS_COUNTED, /* both sides disclose it, and count its errors at each intensity */
} test_basis_use;

typedef struct {
    claim_kind claim; /* what a device states with its sifted input */

    /* What is announced of events, besides clicks and bases. */
    bool rests_on_bases;   /* so Alice says whether a state is missing, and the bases are checked */
    unsigned level_planes; /* the bits of each intensity's number, which Alice announces; or 0 */
    test_basis_use test_basis;
    bool tallies_errors; /* Bob says how many key bits of the decoy intensity he corrected */

    /* What is counted. */
    bool counts_decoys;        /* detections and errors at each intensity, which Alice marks */
    bool has_parts;            /* two that test each other; the bases, if those are known */
    bool sample_tests_secrecy; /* otherwise it only shows the scheme the channel */
    bool drops_remainder;      /* what does not fill a frame is dropped unseen, and not sampled */
    bool allows_for_bias;      /* Alice tells with each tag how much she has taken off for it */

    /* What a block in one piece is credited with, where the bounds are exact. */
    entropy_bound (*credit)(const security_model *model, const block_evidence *evidence);
} model_rules;

/* Whether its numbers are in range, and its protocol version has what it needs. */
bool model_check(const security_model *model, error_msg *err);
model_rules model_rules_for(const security_model *model, bool fixed_code);

/* Takes a stated min-entropy that is log2 d rounded up, such as 1.585, for log2 d itself. */
double model_unround(double min_entropy, uint32_t alphabet);
/* Settles what counts for an input, from what each node was told about it. */
bool model_agree_claim(const security_model *model, const entropy_claim *alice,
                       const entropy_claim *bob, uint64_t symbols, entropy_claim *agreed,
                       error_msg *err);
/* Adds symbols of one input. Under decoy-bb84 they must be all of it. */
void model_add_input(block_evidence *evidence, const entropy_claim *agreed, uint64_t symbols);

/* For a block in one piece. */
entropy_bound bound_of_block(const security_model *model, const block_evidence *evidence);
/* For one of two parts, given at most so many errors in the other. */
entropy_bound bound_of_part(const security_model *model, uint64_t symbols, uint64_t other_symbols,
                            uint64_t other_errors);

/* The secure length, in whole bytes, once `lost_bits` were disclosed or left out of the hash. */
uint64_t bound_key_bytes(const entropy_bound *bound, uint64_t lost_bits);

/* The entropy of the kept symbols if this error rate were known exactly. For diagnosis only. */
double bound_asymptotic_bits(const security_model *model, const block_evidence *evidence,
                             double error_rate);

#endif
