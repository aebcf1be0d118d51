/* The leak ledger: every bit of a block that crosses the link and depends on its kept symbols. */
#ifndef QKDRECON_LIB_BOUNDS_LEDGER_H
#define QKDRECON_LIB_BOUNDS_LEDGER_H

#include <stdint.h>

enum {
    VERIFY_TAG_BITS = 64
};

typedef struct {
    uint64_t syndrome_bits; /* from Alice, while reconciling */
    uint64_t tag_bits;      /* from Alice, at any other time */
    uint64_t reply_bits;    /* from Bob */
} leak_ledger;

static inline uint64_t ledger_total(const leak_ledger *ledger)
{
    return ledger->syndrome_bits + ledger->tag_bits + ledger->reply_bits;
}

#endif
