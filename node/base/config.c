#include "node/base/config.h"

#include <ctype.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/log.h"
#include "lib/base/memory.h"
#include "lib/bounds/model.h"
#include "lib/formats/codes/code_file.h"
#include "proto/keys.h"

const char *const export_layout_names[] = {"raw", "hex", "qcrypto", NULL};

enum {
    USUAL_FILE_BYTES = 65536,
    USUAL_HEX_LINES = 4096, /* what qkd-net expects */
    SUFFIX_MAX = 16,
    REMOTE_ID_MAX = 64,
};

#define PLAIN "._-abcdefghijklmnopqrstuvwxyz0123456789"

static bool is_made_of(const char *text, const char *characters, size_t longest)
{
    const size_t length = strspn(text, characters);
    return length <= longest && text[length] == '\0';
}

static void read_names(settings_group group, export_config *export)
{
    const bool raw = export->layout == EXPORT_RAW;
    if (settings_has(group, raw ? "remote_id" : "suffix"))
        settings_problem(group, raw ? "remote_id" : "suffix", "has no use in the layout \"%s\"",
                         export_layout_names[export->layout]);
    if (!raw)
        settings_require(group, "remote_id", "give the name by which the KMS knows the far site");
    export->suffix = settings_text(group, "suffix", ".key");
    export->remote_id = settings_text(group, "remote_id", "remote");
    if (!is_made_of(export->suffix, PLAIN, SUFFIX_MAX)) {
        settings_problem(group, "suffix", "must be at most %d of a-z, 0-9, '.', '_' and '-'",
                         SUFFIX_MAX);
        export->suffix = "";
    }
    if (!isalnum((unsigned char)export->remote_id[0]) ||
        !is_made_of(export->remote_id, PLAIN "ABCDEFGHIJKLMNOPQRSTUVWXYZ", REMOTE_ID_MAX))
        settings_problem(group, "remote_id",
                         "must be 1 to %d letters, digits and . _ -, starting with a letter or a "
                         "digit",
                         REMOTE_ID_MAX);
}

static void read_export(settings_group root, uint64_t store_bytes, export_config *export)
{
    if (!settings_has(root, "export"))
        return;
    const settings_group group = settings_subgroup(root, "export");
    settings_require(group, "folder", "name the folder that the KMS reads");
    export->folder = settings_path(group, "folder", NULL);
    export->layout =
        (export_layout)settings_choice(group, "layout", EXPORT_RAW, export_layout_names);
    const bool whole_files = export->layout == EXPORT_HEX;
    export->file_bytes = settings_count(
        group, "file_bytes", whole_files ? USUAL_HEX_LINES * EXPORT_UNIT_BYTES : USUAL_FILE_BYTES,
        EXPORT_UNIT_BYTES, KEY_BATCH_MAX_BYTES);
    if (export->file_bytes % EXPORT_UNIT_BYTES != 0)
        settings_problem(group, "file_bytes", "must be a multiple of %d", EXPORT_UNIT_BYTES);
    /* A block may need a third of the store, and must still fit beside an unfinished file. */
    else if (whole_files && 2 * export->file_bytes > store_bytes)
        settings_problem(group, "file_bytes", "can be at most half of store_bytes in this layout");
    export->max_files = settings_count(group, "max_files", 1000, 1, 100000);
    read_names(group, export);
}

enum {
    /* Enough usual blocks to hide a long link's delay; memory grows with them. */
    USUAL_BLOCKS_IN_FLIGHT = 6,
    /* Blocks of packed bits are over sooner, and take less of it. */
    PACKED_BLOCKS_IN_FLIGHT = 10,
    SMALL_BLOCKS_IN_FLIGHT = 16,
    BLOCKS_IN_STORE = 3,
    USUAL_STORE_BYTES = 128 << 20,
};

static const double YEAR_SECONDS = 365 * 86400.0;

block_settings config_block_settings(const node_config *config)
{
    return (block_settings){.is_alice = config->is_alice,
                            .model = config->model,
                            .code = config->code,
                            .effort = config->effort,
                            .without_seals = !config->authenticate,
                            .more_terms = config->node_terms,
                            .iterations = config->iterations,
                            .flooding = config->flooding};
}

uint64_t config_longest_block(const node_config *config)
{
    const bool whole_inputs =
        config->model.kind == SECURITY_DECOY ||
        (config->model.kind == SECURITY_EXTERNAL && config->model.protocol->seals_inputs);
    return whole_inputs && !config->model.sifts ? BLOCK_SYMBOLS_MAX
                                                : block_size_with_tail(config->block_symbols);
}

uint64_t config_key_bytes_of(const node_config *config, uint64_t symbols)
{
    return symbols * bit_width(config->model.alphabet - 1) / 8;
}

/* Returns how many there are. */
static uint32_t read_levels(settings_group decoy, const char *name, double values[DECOY_LEVELS])
{
    const size_t levels = settings_length(decoy, name, SIZE_MAX);
    if (levels < DECOY_LEAST_LEVELS || levels > DECOY_LEVELS) {
        settings_problem(decoy, name, "needs two or three numbers: signal, decoy, perhaps weakest");
        return 0;
    }
    for (size_t i = 0; i < levels; i++)
        values[i] = settings_real_at(decoy, name, i);
    return (uint32_t)levels;
}

static void read_decoy(settings_group root, security_model *model)
{
    if (model->alphabet != 2)
        settings_problem(root, "alphabet", "must be 2 under decoy-bb84");
    if (!settings_require(root, "decoy", "decoy-bb84 needs the intensities and probabilities"))
        return;
    const settings_group decoy = settings_subgroup(root, "decoy");
    model->decoy.levels = read_levels(decoy, "intensities", model->decoy.intensity);
    if (read_levels(decoy, "probabilities", model->decoy.probability) != model->decoy.levels)
        settings_problem(decoy, "probabilities", "needs one number for each intensity");
    error_msg err;
    if (!decoy_settings_check(&model->decoy, &err))
        settings_problem(root, "decoy", "%s", err.text);
}

static void read_model(settings_group root, security_model *model)
{
    settings_require(root, "security", "name a model: sampling, bb84, external or decoy-bb84");
    model->kind = (security_kind)settings_choice(root, "security", SECURITY_BB84, security_names);
    model->alphabet = (uint32_t)settings_count(root, "alphabet", 2, 2, ALPHABET_MAX);
    model->protocol = protocol_numbered(PROTOCOL_NEWEST);
    model->sifts = settings_has(root, "events");
    model->eps_sec = settings_real(root, "eps_sec", USUAL_EPS_SEC, LEAST_EPS_SEC, GREATEST_EPS_SEC);

    if (model->kind == SECURITY_EXTERNAL) {
        settings_require(root, "min_entropy", "external needs the device's bits a symbol");
        const double stated = settings_real(root, "min_entropy", 0, 1e-6, log2(ALPHABET_MAX));
        model->min_entropy = model_unround(stated, model->alphabet);
        if (model->min_entropy > log2(model->alphabet))
            settings_problem(root, "min_entropy", "cannot exceed the %.4g bits of a symbol",
                             log2(model->alphabet));
    } else if (settings_has(root, "min_entropy")) {
        settings_problem(root, "min_entropy", "applies only to security = \"external\"");
    }
    if (model->kind == SECURITY_DECOY)
        read_decoy(root, model);
    else if (settings_has(root, "decoy"))
        settings_problem(root, "decoy", "applies only to security = \"decoy-bb84\"");
}

static uint64_t read_store_bytes(settings_group root, uint64_t usual)
{
    return settings_count(root, "store_bytes", usual, 1, UINT64_C(1) << 50);
}

static uint64_t default_block(settings_group root, const node_config *config)
{
    const uint32_t alphabet = config->model.alphabet;
    const uint64_t store_bytes = read_store_bytes(root, USUAL_STORE_BYTES);
    uint64_t symbols =
        block_size_usual(alphabet, config->code != NULL || !config->model.protocol->has_tree);
    while (symbols > block_size_usual(alphabet, true) &&
           BLOCKS_IN_STORE * config_key_bytes_of(config, symbols) > store_bytes)
        symbols /= 2;
    return symbols;
}

/* Their defaults depend on the protocol version. */
static void read_blocks(settings_group root, node_config *config)
{
    const uint64_t usual_block = default_block(root, config);
    config->block_symbols =
        settings_count(root, "block_symbols", usual_block, BLOCK_SYMBOLS_MIN, BLOCK_SYMBOLS_MAX);
    const bool packed = config->model.alphabet == 2 && config->code == NULL &&
                        !config->model.sifts && config->model.protocol->has_tree;
    const uint64_t fitting = (packed ? PACKED_BLOCKS_IN_FLIGHT : USUAL_BLOCKS_IN_FLIGHT) *
                             usual_block / config->block_symbols;
    config->blocks_in_flight =
        settings_count(root, "blocks_in_flight",
                       fitting < 1                        ? 1
                       : fitting > SMALL_BLOCKS_IN_FLIGHT ? SMALL_BLOCKS_IN_FLIGHT
                                                          : fitting,
                       1, 64);
}

static void read_reconciliation(settings_group root, node_config *config)
{
    const char *code = settings_text(root, "code", "auto");
    if (strcmp(code, "auto") != 0) {
        error_msg err;
        config->code =
            code_load(code_is_builtin(code) ? code : settings_path(root, "code", "."), &err);
        if (config->code == NULL)
            settings_problem(root, "code", "%s", err.text);
    }
    config->effort =
        (adaptive_effort)settings_choice(root, "effort", EFFORT_BALANCED, effort_names);
    config->iterations = (uint32_t)settings_count(root, "iterations", 100, 1, 10000);
    config->flooding =
        settings_choice(root, "schedule", 0, (const char *const[]){"layered", "flooding", NULL});

    read_blocks(root, config);
    config->max_wait_seconds = settings_real(root, "max_wait_seconds", 0, 0, YEAR_SECONDS);
    config->unrelated_limit = settings_count(root, "unrelated_limit", 3, 0, 1000000);
    config->idle_seconds = settings_real(root, "idle_seconds", 5, 0, YEAR_SECONDS);
    config->hold_short_input = settings_flag(root, "hold_short_input", true);
}

static void read_event_columns(event_settings *self, settings_group root)
{
    const settings_group group = settings_subgroup(root, "events");
    self->columns[ROLE_SYMBOL] = settings_text(group, "symbol", NULL);
    self->columns[ROLE_BASIS] = settings_text(group, "basis", NULL);
    self->columns[ROLE_STATE] = settings_text(group, "state", NULL);
    self->columns[ROLE_INTENSITY] = settings_text(group, "intensity", NULL);
    self->columns[ROLE_INDEX] = settings_text(group, "index", NULL);
    self->labels[ROLE_SYMBOL] = settings_text(group, "symbols", NULL);
    self->labels[ROLE_BASIS] = settings_text(group, "bases", NULL);
    self->labels[ROLE_STATE] = settings_text(group, "states", NULL);
    self->labels[ROLE_INTENSITY] = settings_text(group, "levels", NULL);
    const double offset = settings_real(group, "offset", 0, -EVENT_OFFSET_MAX, EVENT_OFFSET_MAX);
    if (offset != floor(offset))
        settings_problem(group, "offset", "must be a whole number");
    self->offset = (int64_t)offset;
    error_msg err;
    if (!event_settings_finish(self, &err))
        settings_problem(root, "events", "%s", err.text);
}

static void read_events(settings_group root, node_config *config)
{
    if (!config->model.sifts)
        return;
    config->events = (event_settings){.at_alice = config->is_alice,
                                      .alphabet = config->model.alphabet,
                                      .inverted = config->source.inverted,
                                      .levels = config->is_alice ? config->model.decoy.levels : 0};
    read_event_columns(&config->events, root);
    error_msg err;
    if (!event_settings_suit(&config->source, &err))
        settings_problem(root, "events", "%s", err.text);
}

static void read_input(settings_group root, node_config *config)
{
    config->inbox = settings_path(root, "inbox", "inbox");
    config->input_socket = settings_path(root, "input_socket", NULL);
    if (config->input_socket != NULL && strlen(config->input_socket) > DEVICE_SOCKET_PATH_MAX)
        settings_problem(root, "input_socket", "a socket's whole path may have at most %d bytes",
                         DEVICE_SOCKET_PATH_MAX);
    config->source = (source_options){
        .format = (source_format)settings_choice(root, "format", SOURCE_AUTO, source_format_names),
        .alphabet = config->model.alphabet,
        .column = settings_text(root, "column", NULL),
        .inverted = settings_flag(root, "invert", false)};
    config->unpaired_seconds = settings_real(root, "unpaired_seconds", 86400, 0.1, YEAR_SECONDS);
    config->quiet_seconds = settings_real(root, "quiet_seconds", 10, 0, 86400);
    config->history_size = settings_count(root, "history_size", 4000000, 1000, 1000000000);
}

static const char *state_folder(settings_group root)
{
    return settings_path(root, "state", "state");
}

static void read_store(settings_group root, node_config *config)
{
    config->state = state_folder(root);
    const uint64_t least = BLOCKS_IN_STORE * config_key_bytes_of(config, config->block_symbols);
    config->store_bytes =
        read_store_bytes(root, USUAL_STORE_BYTES > least ? USUAL_STORE_BYTES : least);
    if (config->store_bytes < least)
        settings_problem(root, "store_bytes",
                         "must hold three blocks, that is %llu bytes; raise it or lower "
                         "block_symbols",
                         (unsigned long long)least);
    config->retire_when_full =
        settings_choice(root, "when_full", 0, (const char *const[]){"pause", "retire", NULL});
    config->key_expiry_seconds = settings_real(root, "key_expiry_seconds", 3600, 0.1, YEAR_SECONDS);
    read_export(root, config->store_bytes, &config->export);
}

static void read_link_credentials(settings_group root, settings_group link, node_config *config)
{
    const link_credentials given = {.psk_file = settings_path(link, "psk_file", NULL),
                                    .certificate = settings_path(link, "certificate", NULL),
                                    .private_key = settings_path(link, "private_key", NULL),
                                    .ca = settings_path(link, "ca", NULL),
                                    .peer_name = settings_text(link, "peer_name", NULL)};
    const int certificate_settings = (given.certificate != NULL) + (given.private_key != NULL) +
                                     (given.ca != NULL) + (given.peer_name != NULL);
    error_msg err;
    if (certificate_settings != (given.psk_file != NULL ? 0 : 4))
        settings_problem(root, "link",
                         "needs either psk_file, or all of certificate, private_key, ca and "
                         "peer_name; there is no plaintext mode");
    else if ((config->link_tls = tls_context_new(&given, &err)) == NULL)
        settings_problem(link, given.psk_file != NULL ? "psk_file" : "certificate", "%s", err.text);
}

static void read_link(settings_group root, node_config *config)
{
    config->authenticate = settings_flag(root, "authenticate", true);
    config->auth_pool_path = settings_path(root, "auth_pool", "auth.pool");
    error_msg err;
    if (config->authenticate && access(config->auth_pool_path, F_OK) == 0 &&
        (config->offered_pool = auth_pool_load(config->auth_pool_path, &err)) == NULL)
        settings_problem(root, "auth_pool", "%s", err.text);
    config->random_source = settings_path(root, "random_source", NULL);
    if (config->random_source != NULL && !true_random_check_path(config->random_source, &err))
        settings_problem(root, "random_source", "%s", err.text);

    if (!settings_require(root, "link", "give Bob's host and port and the link's credentials"))
        return;
    const settings_group link = settings_subgroup(root, "link");
    settings_require(link, "host", "the address where Bob listens");
    settings_require(link, "port", "the port where Bob listens");
    config->link_host = settings_text(link, "host", "");
    config->link_port = (uint16_t)settings_count(link, "port", 1, config->is_alice, UINT16_MAX);
    config->link_timeout_seconds = settings_real(link, "timeout_seconds", 30, 1, 3600);
    config->oldest_protocol =
        settings_count(link, "oldest_protocol", PROTOCOL_OLDEST, PROTOCOL_OLDEST, PROTOCOL_NEWEST);
    settings_reloadable(root, true);
    read_link_credentials(root, link, config);
    settings_reloadable(root, false);
}

/* Without the group, the port is 0. */
static server_address read_metrics(settings_group root)
{
    if (!settings_has(root, "metrics"))
        return (server_address){0};
    const settings_group group = settings_subgroup(root, "metrics");
    settings_require(group, "port", "give the TCP port that Prometheus is to scrape");
    return server_address_read(group);
}

static void read_process(settings_group root, node_config *config)
{
    static const char *const roles[] = {"bob", "alice", NULL};
    if (settings_choice(root, "role", config->is_alice, roles) != config->is_alice)
        settings_problem(root, "role", "this file is for qkdrecon-%s", roles[!config->is_alice]);
    config->threads =
        (uint32_t)settings_count(root, "threads", workers_default_count(), 1, WORKERS_MAX);
    /* In the order of syslog's priorities. */
    static const char *const levels[] = {"error", "warning", "notice", "info", "debug", NULL};
    config->log_priority = LOG_ERR + settings_choice(root, "log_level", LOG_INFO - LOG_ERR, levels);
}

static void write_terms(node_config *config)
{
    FILE *out = fmemopen(config->node_terms, sizeof config->node_terms, "w");
    REQUIRE(out != NULL);
    fprintf(out, "block_symbols=%" PRIu64 "\nblocks_in_flight=%" PRIu64 "\n", config->block_symbols,
            config->blocks_in_flight);
    fprintf(out, "store_bytes=%" PRIu64 "\nwhen_full=%s\n", config->store_bytes,
            config->retire_when_full ? "retire" : "pause");
    if (config->export.layout != EXPORT_RAW)
        fprintf(out, "export=%s files of %" PRIu64 " bytes\n",
                export_layout_names[config->export.layout], config->export.file_bytes);
    else if (config->export.folder != NULL)
        fprintf(out, "export=files *%s of %" PRIu64 " bytes\n", config->export.suffix,
                config->export.file_bytes);
    else
        fputs("export=off\n", out);
    REQUIRE(fclose(out) == 0);
    const block_settings settings = config_block_settings(config);
    terms_write(&settings, config->terms);
}

/* A setting that changes what a block means, and that some version lacks, must be named here. */
static bool can_serve(const protocol_version *version, const node_config *config)
{
    security_model model = config->model;
    model.protocol = version;
    error_msg ignored;
    return model_check(&model, &ignored) &&
           (version->numbers_exports || config->export.layout == EXPORT_RAW);
}

/* A greeting offers a range of versions, so the list has no gap. */
static void add_older_versions(settings_group root, node_config *config)
{
    for (uint32_t number = PROTOCOL_NEWEST - 1;
         number >= config->oldest_protocol && can_serve(protocol_numbered(number), config);
         number--) {
        node_config *older = xcalloc(1, sizeof *older);
        *older = *config;
        older->model.protocol = protocol_numbered(number);
        read_blocks(root, older);
        write_terms(older);
        config = config->older = older;
    }
}

node_config *config_load(const char *path, bool is_alice)
{
    error_msg err;
    settings_file *file = settings_open(path, &err);
    if (file == NULL) {
        log_line(LOG_ERR, "%s", err.text);
        return NULL;
    }
    node_config *config = xcalloc(1, sizeof *config);
    config->file = file;
    config->is_alice = is_alice;
    const settings_group root = settings_root(file);
    read_process(root, config);
    read_model(root, &config->model);
    read_reconciliation(root, config);
    read_input(root, config);
    read_events(root, config);
    read_store(root, config);
    read_link(root, config);
    settings_reloadable(root, true);
    config->delivery = delivery_config_read(root, is_alice);
    settings_reloadable(root, false);
    config->metrics_address = read_metrics(root);
    if (!settings_report(file)) {
        config_free(config);
        return NULL;
    }
    write_terms(config);
    add_older_versions(root, config);
    return config;
}

void config_free(node_config *config)
{
    if (config == NULL)
        return;
    if (config->delivery != NULL)
        delivery_config_free(config->delivery);
    if (config->code != NULL)
        qc_code_free(config->code);
    secret_free(config->offered_pool);
    for (node_config *version = config->older, *next; version != NULL; version = next) {
        next = version->older;
        free(version);
    }
    SSL_CTX_free(config->link_tls);
    settings_close(config->file);
    free(config);
}

char *config_state_folder(const char *path, error_msg *err)
{
    settings_file *file = settings_open(path, err);
    char *folder = file != NULL ? xstrdup(state_folder(settings_root(file))) : NULL;
    settings_close(file);
    return folder;
}
