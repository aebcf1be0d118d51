/* The two key files that `pair` writes. It never destroys the key of an earlier run. */
#ifndef QKDRECON_CLI_LINK_PAIR_KEYS_H
#define QKDRECON_CLI_LINK_PAIR_KEYS_H

#include "cli/link/pair_daemons.h"
#include "node/store/store.h"

typedef enum {
    KEY_FILE_RAW,
    KEY_FILE_HEX
} key_file_format;

/* In the order above, and NULL-terminated. */
extern const char *const key_file_format_names[];

/* Refuses a folder in which a key would take the place of an input. */
bool pair_keys_possible(const char *folder, const char *const inputs[SIDES], error_msg *err);
/* Writes alice.key and bob.key. Earlier ones that are not empty get a number, which is logged. */
bool pair_keys_write(const daemon_pair *daemons, store *const stores[SIDES], const char *folder,
                     key_file_format format, error_msg *err);

#endif
