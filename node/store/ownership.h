/* A store belongs to one user, and a file that root made in it would lock that user out. */
#ifndef QKDRECON_NODE_STORE_OWNERSHIP_H
#define QKDRECON_NODE_STORE_OWNERSHIP_H

#include <stddef.h>

#include "lib/base/error.h"

/*
 * If this process is root's and the store is another user's, it becomes that user's for good. A
 * store that is yet to be made belongs to the owner of the nearest folder. The process also joins
 * the groups of the `shared` paths, or of the nearest folders; NULL ones are passed over. Call it
 * before any thread is started.
 */
bool store_become_owner(const char *folder, const char *const *shared, size_t shared_count,
                        error_msg *err);

#endif
