/* The security models: what each assumes of a block. bound.h has the lengths that follow. */
#ifndef QKDRECON_LIB_BOUNDS_MODEL_H
#define QKDRECON_LIB_BOUNDS_MODEL_H

#include <stddef.h>
#include <stdint.h>

#include "lib/bounds/decoy.h"
#include "lib/bounds/protocol.h"

/* What a device states about one input. */

typedef enum {
    CLAIM_NONE,
    CLAIM_MIN_ENTROPY,
    CLAIM_DECOY,
} claim_kind;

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

/* Takes a stated min-entropy that is log2 d rounded up, such as 1.585, for log2 d itself. */
double model_unround(double min_entropy, uint32_t alphabet);

/* Settles what counts for an input, from what each node was told about it. */
bool model_agree_claim(const security_model *model, const entropy_claim *alice,
                       const entropy_claim *bob, uint64_t symbols, entropy_claim *agreed,
                       error_msg *err);

/* Adds symbols of one input. Under decoy-bb84 they must be all of it. */
void model_add_input(block_evidence *evidence, const entropy_claim *agreed, uint64_t symbols);

/* How long a block's key may be. docs/security.md derives the formulas. */

#define USUAL_EPS_SEC 1e-10

typedef struct {
    double bits;        /* the smooth min-entropy of the kept symbols, before any leak */
    double margin_bits; /* what hashing costs */
    /* The terms behind `bits`, where the model has them. */
    double phase_error_rate, vacuum_bits, single_bits;
} entropy_bound;

/* Whether a block is cut into two parts that test each other, instead of giving up a sample. */
bool bound_has_parts(const security_model *model, size_t granule);

/* Whether symbols that do not fill a frame are dropped unseen, where sampling them would cost
 * double or would mix the bases. */
bool bound_drops_remainder(const security_model *model);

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
