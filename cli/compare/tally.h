/* Exact counts over pairs of symbols: errors, their course along the file, and confusions. */
#ifndef QKDRECON_CLI_COMPARE_TALLY_H
#define QKDRECON_CLI_COMPARE_TALLY_H

#include <stddef.h>
#include <stdint.h>

enum {
    TALLY_STRETCHES_MAX = 250
};

typedef struct {
    uint64_t symbols, errors;
} error_count;

typedef struct {
    uint32_t alphabet;
    error_count total;
    uint64_t *confusions;     /* at [Bob's symbol * alphabet + Alice's] */
    uint64_t *differences;    /* by Bob's symbol less Alice's, modulo the alphabet */
    uint64_t stretch_symbols; /* a round number */
    size_t stretch_count;
    error_count course[TALLY_STRETCHES_MAX];
} tally;

/* For places below `length`. */
void tally_start(tally *counts, uint32_t alphabet, uint64_t length);
void tally_add(tally *counts, uint64_t place, const uint16_t *alice, const uint16_t *bob,
               size_t count);
/* Also takes a tally that is all zeros. */
void tally_free(tally *counts);

/* Not a number if there are no symbols. */
double error_rate_of(error_count count);
/* H(X|Y) of the counted pairs, in bits a symbol. Few pairs for the alphabet make it too small. */
double tally_conditional_entropy(const tally *counts);
/* H(Y - X), which is at least H(X|Y) and needs far fewer pairs. */
double tally_difference_entropy(const tally *counts);
/* The share of Alice's commonest symbol. */
double tally_commonest_share(const tally *counts);
/* Alice's commonest symbol beside this one of Bob's; -1 if he never has it. */
int tally_best_guess(const tally *counts, uint32_t bob);
/* A difference as the number nearest to zero. */
int signed_difference(uint32_t difference, uint32_t alphabet);

#endif
