/* The security models: how long a block's key may be. docs/security.md derives the formulas. */
#ifndef QKDRECON_SECURITY_MODEL_H
#define QKDRECON_SECURITY_MODEL_H

#include <stdint.h>

#include "common/security/claim.h"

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
} security_model;

/* The public facts about a block that a bound rests on. */
typedef struct {
    uint64_t symbols; /* the sample included */
    uint64_t sample_symbols, sample_errors;
    double stated_bits;  /* external */
    decoy_counts counts; /* decoy-bb84 */
} block_evidence;

/* Takes a stated min-entropy that is log2 d rounded up, such as 1.585, for log2 d itself. */
double model_unround(double min_entropy, uint32_t alphabet);

/* Settles what counts for an input, from what each node was told about it. */
bool model_agree_claim(const security_model *model, const entropy_claim *alice,
                       const entropy_claim *bob, uint64_t symbols, entropy_claim *agreed,
                       error_msg *err);

/* Adds symbols of one input. Under decoy-bb84 they must be all of it. */
void model_add_input(block_evidence *evidence, const entropy_claim *agreed, uint64_t symbols);

/* The bound on the smooth min-entropy of the kept symbols, given Eve's view and the sample. */
double model_entropy_bits(const security_model *model, const block_evidence *evidence);
/* The same without the finite-size penalty on the error rate. For diagnosis only. */
double model_asymptotic_bits(const security_model *model, const block_evidence *evidence);
/* What hashing costs for eps_sec. */
double model_margin_bits(const security_model *model);

/* The secure length, in whole bytes, once `lost_bits` were disclosed or left out of the hash. */
uint64_t model_key_bytes(const security_model *model, const block_evidence *evidence,
                         uint64_t lost_bits);

#endif
