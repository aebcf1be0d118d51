/* The list `consumers` in a node's configuration file, read and added to in place. */
#ifndef QKDRECON_CLI_DELIVERY_CONSUMER_LIST_H
#define QKDRECON_CLI_DELIVERY_CONSUMER_LIST_H

#include "node/delivery/consumers.h"

typedef struct {
    const char *path;
    bool is_alice;
    consumer_table *table;
    unsigned line; /* where the list starts; 0 if the file has none */
} consumer_list;

bool consumer_list_open(consumer_list *list, const char *path, error_msg *err);
void consumer_list_close(consumer_list *list);

/* The `node` setting of a consumer at this node, or at the far one. */
const char *consumer_list_node(const consumer_list *list, bool local);

/*
 * Puts `count` entries, as text with commas between them, at the head of the list. The rest of the
 * file stays as it is. It is replaced in one step, and only if it then reads as intended.
 */
bool consumer_list_insert(const consumer_list *list, const char *entries, size_t count,
                          error_msg *err);

#endif
