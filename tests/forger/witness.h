/*
 * The consumers of a link, and an account of the four properties that no forger should be able to
 * break. It is kept from the consumers' replies, the messages and the nodes' stores. Unlike the
 * witness of tests/faults it trusts no assignment, and only notes what is broken.
 */
#ifndef QKDRECON_TESTS_FORGER_WITNESS_H
#define QKDRECON_TESTS_FORGER_WITNESS_H

#include "tests/support/simulated_link.h"

/* A set of them is a bit mask. */
enum {
    BREAKS_AGREEMENT = 1, /* one key ID gave different bytes */
    BREAKS_OWNERSHIP = 2, /* bytes went to a consumer that they were not meant for, or twice */
    BREAKS_FRESHNESS = 4, /* bases were told before the other share was durable, and key came */
    BREAKS_RECOVERY = 8,  /* left alone, the link does not make and serve key */
    PROPERTY_COUNT = 4,
};

extern const char *const property_names[PROPERTY_COUNT];

enum {
    WITNESS_KEY_BYTES = 16,
    WITNESS_SLAVES = 2,      /* at each node */
    WITNESS_INPUTS_MAX = 64, /* each is named by its number */
};

typedef struct witness witness;

/* Free it after the link, whose nodes answer their last requests as they close. */
witness *witness_new(simulated_link *link);
void witness_free(witness *self);

void witness_sent(witness *self, const link_end *sender, const bitvec *bytes);
/* Just before the node gets it. */
void witness_arriving(witness *self, const link_end *receiver, const bitvec *bytes);
/* After each of a node's events. */
void witness_event(witness *self, const link_end *end);

/* This node's master draws for one slave at the far node. */
void witness_draw(witness *self, link_end *end, size_t slave, size_t count);
/* Every slave at this node asks for every key that was drawn, whether meant for it or not. */
void witness_collect(witness *self, link_end *end);

/* From now on the link is to recover. Both nodes must run, here and below. */
void witness_expect_recovery(witness *self);
/* Whether both nodes have stored new key since. */
bool witness_saw_new_key(const witness *self);
unsigned witness_breaks(const witness *self);

#endif
