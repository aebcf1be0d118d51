/*
 * Announces qcrypto files on a FIFO in their folder. The folder is the only state: a reader that
 * comes, or comes back, hears of every file that is still there.
 */
#ifndef QKDRECON_NODE_KEYS_EXPORT_NOTICES_H
#define QKDRECON_NODE_KEYS_EXPORT_NOTICES_H

#include "node/base/config.h"

#define EXPORT_NOTICES_NAME "notify.pipe"

typedef struct export_notices export_notices;

/* Makes the FIFO unless it is there. */
export_notices *export_notices_open(const export_config *config, bool is_alice, error_msg *err);
/* These three accept NULL. */
void export_notices_close(export_notices *self);
void export_notices_file_added(export_notices *self);
/* Never blocks. SIGPIPE must be ignored. */
void export_notices_tick(export_notices *self, double now);

#endif
