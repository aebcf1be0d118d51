/* How often each name has arrived, which tells inputs of one name apart. */
#ifndef QKDRECON_NODE_STORE_NAMES_H
#define QKDRECON_NODE_STORE_NAMES_H

#include "node/store/store.h"

enum {
    /* A name is forgotten after so many other inputs. */
    NAMES_KEPT = 1 << 18
};

/* Counts the input with this id, and returns how many of its name came before. */
uint64_t names_count(store *self, const char *name, uint64_t id);
/* For an input that the peer may not have counted. */
void names_uncount(store *self, const char *name);

#endif
