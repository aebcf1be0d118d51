/* The settings as a peer of protocol version 1 understands them. */
#ifndef QKDRECON_NODE_BASE_VERSION1_H
#define QKDRECON_NODE_BASE_VERSION1_H

#include "node/base/config.h"

/*
 * A copy with that version's defaults and terms. It borrows all that `config` points to, and is
 * released with free(). NULL if the settings rule that version out.
 */
node_config *version1_config(settings_group root, const node_config *config);

#endif
