/* The settings that both nodes must share, as lines of NAME=VALUE. Those of protocol version 1 must
 * stay as they are, to the letter. */
#ifndef QKDRECON_NODE_BASE_TERMS_H
#define QKDRECON_NODE_BASE_TERMS_H

#include "node/base/config.h"

void terms_write(const node_config *config, char terms[TERMS_MAX]);

/* If they differ, err names each setting with both values, labelled as given. */
bool terms_match(const char *ours, const char *our_label, const char *theirs,
                 const char *their_label, error_msg *err);

#endif
