/*
 * The names and contents of exported files. A file's layout and number travel in the ID of its
 * grant, so both nodes write it alike whenever they get to it.
 */
#ifndef QKDRECON_NODE_KEYS_EXPORT_LAYOUT_H
#define QKDRECON_NODE_KEYS_EXPORT_LAYOUT_H

#include "node/base/config.h"
#include "node/store/grants.h"

/* For the next file. A raw one has no number. */
key_id export_layout_new_id(store *counters, export_layout layout);

/* To free. NULL for a raw file, which is named after its position. */
char *export_layout_name(const export_config *config, uint64_t link_id, const key_id *id);
/* Takes over the key, and returns the file's contents; free them with secret_free. */
uint8_t *export_layout_fill(uint64_t link_id, const key_id *id, uint8_t *key, size_t *bytes);

#endif
