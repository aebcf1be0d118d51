/* The settings of export as files. */
#ifndef QKDRECON_NODE_BASE_EXPORT_CONFIG_H
#define QKDRECON_NODE_BASE_EXPORT_CONFIG_H

#include "common/settings.h"

/* Files hold a multiple of this, since a KMS commonly cuts them into 256-bit keys. */
enum {
    EXPORT_UNIT_BYTES = 32
};

typedef enum {
    EXPORT_RAW,
    EXPORT_HEX,
    EXPORT_QCRYPTO,
    EXPORT_LAYOUT_COUNT
} export_layout;

/* NULL-terminated. */
extern const char *const export_layout_names[];

typedef struct {
    const char *folder; /* NULL unless key is exported */
    export_layout layout;
    const char *suffix, *remote_id;
    uint64_t file_bytes, max_files;
} export_config;

void export_config_read(settings_group root, uint64_t store_bytes, export_config *export);

#endif
