/* A daemon's configuration. docs/configuration.md describes each setting. */
#ifndef QKDRECON_NODE_BASE_CONFIG_H
#define QKDRECON_NODE_BASE_CONFIG_H

#include "common/settings.h"
#include "lib/bounds/model.h"
#include "lib/formats/events/event_settings.h"
#include "lib/formats/keys/reader.h"
#include "lib/schemes/blockmds/qc_code.h"
#include "lib/schemes/scheme.h"
#include "node/delivery/delivery.h"
#include "node/store/auth_pool.h"
#include "proto/message.h"
#include "proto/tls.h"

enum {
    BLOCK_SYMBOLS_MIN = 256,
    DEVICE_SOCKET_PATH_MAX = 107, /* bytes, as for any Unix socket */
    /* Exported files hold a multiple of this, since a KMS commonly cuts them into 256-bit keys. */
    EXPORT_UNIT_BYTES = 32,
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

typedef struct node_config {
    settings_file *file; /* owns the texts */
    bool is_alice;
    int log_priority;
    uint32_t threads;

    security_model model;
    qc_code *code; /* NULL for the rate-adaptive scheme */
    adaptive_effort effort;
    uint32_t iterations;
    bool flooding;

    uint64_t block_symbols, blocks_in_flight;
    double idle_seconds, max_wait_seconds; /* the second is 0 for no limit */
    uint64_t unrelated_limit;              /* blocks in a row before a pause; 0 for no limit */
    bool hold_short_input;

    const char *inbox;
    const char *input_socket; /* NULL if there is none */
    source_options source;
    event_settings events; /* if the model sifts */
    double quiet_seconds, unpaired_seconds;
    uint64_t history_size;

    const char *state;
    uint64_t store_bytes;
    bool retire_when_full;
    double key_expiry_seconds;
    export_config export;

    const char *link_host;
    uint16_t link_port;
    double link_timeout_seconds;
    SSL_CTX *link_tls;
    bool authenticate;
    const char *random_source; /* NULL for OpenSSL alone */
    const char *auth_pool_path;
    auth_pool *offered_pool; /* NULL unless that file is there */

    delivery_config *delivery;
    server_address metrics_address;

    uint64_t oldest_protocol;
    /* The same settings under the next older protocol version that can serve them, or NULL. */
    struct node_config *older;
    /* The settings that the peer must share: the node's own, and those with the blocks'. */
    char node_terms[TERMS_MAX / 4], terms[TERMS_MAX];
} node_config;

/* NULL if the input is sifted symbols. */
static inline const event_settings *config_events(const node_config *config)
{
    return config->model.sifts ? &config->events : NULL;
}

/* Logs every problem, with file and line, and returns NULL if there is any. */
node_config *config_load(const char *path, bool is_alice);
void config_free(node_config *config);

/* For tools, which need no more than this and may be unable to read the credentials. To free. */
char *config_state_folder(const char *path, error_msg *err);

/* All but the workers, the randomness and the clock. It points into the configuration. */
block_settings config_block_settings(const node_config *config);

/* A block may pass block_symbols to take in a short tail, and more for an input with a claim. */
uint64_t config_longest_block(const node_config *config);
/* The most key that so many symbols can give. */
uint64_t config_key_bytes_of(const node_config *config, uint64_t symbols);

#endif
