/*
 * Writes key that was assigned to export as files. A file is written under a hidden name, its
 * grant is removed, and after that commit it gets its name: so it appears exactly once.
 */
#ifndef QKDRECON_NODE_KEYS_EXPORT_H
#define QKDRECON_NODE_KEYS_EXPORT_H

#include "node/base/context.h"

typedef struct exporter exporter;

exporter *export_open(node *owner, error_msg *err);
void export_close(exporter *self);

/* Never blocks. SIGPIPE must be ignored. */
void export_tick(exporter *self);
/* Before a commit, and after it. */
void export_stage(exporter *self);
bool export_publish(exporter *self, error_msg *err);

/* At Alice: the ID for the next file's grant, which uses up a number unless the layout is raw. */
key_id export_new_id(store *counters, export_layout layout);

#endif
