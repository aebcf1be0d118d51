#include "node/delivery/delivery.h"

#include <string.h>
#include <sys/resource.h>

#include "common/certificates.h"
#include "lib/base/memory.h"
#include "node/delivery/api.h"
#include "node/delivery/key_text.h"
#include "node/delivery/server.h"

enum {
    USUAL_KEY_BITS = 256,
    WANTED_DESCRIPTORS = 16384, /* all servers at their highest limits, and the rest */
};

const char *const delivery_groups[DELIVERY_COUNT] = {
    [DELIVERY_ETSI014] = "etsi", [DELIVERY_SKIP] = "skip", [DELIVERY_ETSI004] = "etsi004"};

server_address server_address_read(settings_group group)
{
    server_address address = {.port = (uint16_t)settings_count(group, "port", 0, 1, UINT16_MAX)};
    const char *host = settings_text(group, "listen", "127.0.0.1");
    if (host[0] == '\0' || strlen(host) >= sizeof address.host)
        settings_problem(group, "listen", "must be an address or a name of this machine");
    snprintf(address.host, sizeof address.host, "%s", host);
    return address;
}

static const char *required_path(settings_group group, const char *name, const char *hint)
{
    return settings_require(group, name, hint) ? settings_path(group, name, NULL) : NULL;
}

static SSL_CTX *read_certificates(settings_group group)
{
    const char *certificate = required_path(group, "certificate", "name the server's PEM file");
    const char *key = required_path(group, "key", "name the file of the server's private key");
    const char *ca = required_path(group, "ca", "name the CA that signs consumers' certificates");
    if (certificate == NULL || key == NULL || ca == NULL)
        return NULL;
    error_msg err;
    SSL_CTX *tls = server_tls_with_certificates(certificate, key, ca, &err);
    if (tls == NULL) {
        const char *at_fault = strstr(err.text, key) != NULL ? "key" : "certificate";
        settings_problem(group, strstr(err.text, ca) != NULL ? "ca" : at_fault, "%s", err.text);
    }
    return tls;
}

static SSL_CTX *read_psk(settings_group group)
{
    static const char *const unused[] = {"certificate", "key", "ca"};
    for (size_t i = 0; i < ARRAY_LENGTH(unused); i++)
        if (settings_has(group, unused[i]))
            settings_problem(group, unused[i], "has no use with pre-shared keys; remove it");
    error_msg err;
    SSL_CTX *tls = server_tls_with_psk(&err);
    if (tls == NULL)
        settings_problem(group, "authentication", "%s", err.text);
    return tls;
}

static uint32_t read_bits(settings_group group, const char *name, uint32_t usual)
{
    const uint32_t bits = (uint32_t)settings_count(group, name, usual, 8, API_MAX_KEY_BITS);
    if (bits % 8 == 0)
        return bits;
    settings_problem(group, name, "is in bits, and must be a multiple of 8");
    return usual;
}

static void read_sizes(api_settings *api, settings_group group, delivery_kind kind)
{
    api->least_key_bits = read_bits(group, "min_key_size", api->least_key_bits);
    api->key_bits = read_bits(group, "key_size",
                              api->least_key_bits > USUAL_KEY_BITS ? api->least_key_bits
                                                                   : (uint32_t)USUAL_KEY_BITS);
    if (api->key_bits < api->least_key_bits)
        settings_problem(group, "key_size", "is below min_key_size, %u", api->least_key_bits);
    if (kind == DELIVERY_ETSI004 && api->key_bits > 8 * STREAM_MAX_CHUNK_BYTES)
        settings_problem(group, "key_size", "and min_key_size can be at most %d for a stream",
                         8 * STREAM_MAX_CHUNK_BYTES);
}

static void read_server(server_config *server, settings_group group, delivery_kind kind)
{
    static const char *const versions[] = {"1.2", "1.3", NULL};
    static const char *const methods[] = {"certificate", "psk", NULL};
    settings_require(group, "port", "give the TCP port to serve on");
    server->address = server_address_read(group);
    const bool with_psk =
        kind == DELIVERY_SKIP && settings_choice(group, "authentication", 0, methods) == 1;
    server->tls = with_psk ? read_psk(group) : read_certificates(group);
    if (settings_choice(group, "min_tls_version", 0, versions) == 1 && server->tls != NULL)
        SSL_CTX_set_min_proto_version(server->tls, TLS1_3_VERSION);
    /* Clients of ETSI 004 may hold one connection for a whole stream, and never reconnect. */
    const double usual_idle = kind == DELIVERY_ETSI004 ? 3600 : 60;
    server->limits = (server_limits){
        .max_connections = (size_t)settings_count(group, "max_connections", 256, 1, 4096),
        .request_timeout = settings_real(group, "request_timeout", 5, 0.1, 600),
        .idle_timeout = settings_real(group, "idle_timeout", usual_idle, 0.1, 86400)};
    read_sizes(&server->api, group, kind);
}

static void read_id(char *id, settings_group group, const char *name, bool of_alice)
{
    const char *text = settings_text(group, name, of_alice ? "kme-alice" : "kme-bob");
    if (!consumer_name_valid(text))
        settings_problem(group, name, "must be 1 to %d bytes of printable text", CONSUMER_NAME_MAX);
    snprintf(id, CONSUMER_NAME_MAX + 1, "%s", text);
}

delivery_config *delivery_config_read(settings_group root, bool is_alice)
{
    delivery_config *config = secret_alloc(1, sizeof *config);
    consumers_read(&config->consumers, root, is_alice);

    api_settings shared = {.least_key_bits = read_bits(root, "min_key_size", 8)};
    const settings_group etsi = settings_subgroup(root, delivery_groups[DELIVERY_ETSI014]);
    read_id(shared.own_id, etsi, "kme_id", is_alice);
    read_id(shared.far_id, etsi, "far_kme_id", !is_alice);
    for (delivery_kind kind = 0; kind < DELIVERY_COUNT; kind++) {
        const settings_group group =
            kind == DELIVERY_ETSI014 ? etsi : settings_subgroup(root, delivery_groups[kind]);
        config->servers[kind].api = shared;
        if (group.parsed != NULL)
            read_server(&config->servers[kind], group, kind);
    }
    return config;
}

void delivery_config_list_dates(const delivery_config *config, expiry_list *out)
{
    for (size_t i = 0; i < DELIVERY_COUNT; i++)
        certificates_list_dates(config->servers[i].tls, EXPIRY_SERVER, out);
}

void delivery_config_free(delivery_config *config)
{
    for (size_t i = 0; config != NULL && i < DELIVERY_COUNT; i++)
        SSL_CTX_free(config->servers[i].tls);
    secret_free(config);
}

struct delivery {
    consumer_table consumers;
    consumer_notes notes;
    key_server *servers[DELIVERY_COUNT];
};

/* The usual soft limit of 1024 would let connections crowd out the store's files. */
static void allow_more_descriptors(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0 || limit.rlim_cur >= WANTED_DESCRIPTORS)
        return;
    limit.rlim_cur = limit.rlim_max < WANTED_DESCRIPTORS ? limit.rlim_max : WANTED_DESCRIPTORS;
    setrlimit(RLIMIT_NOFILE, &limit);
}

delivery *delivery_start(struct event_base *base, const delivery_config *config, key_service *keys,
                         error_msg *err)
{
    key_text_protect();
    allow_more_descriptors();
    delivery *self = secret_alloc(1, sizeof *self);
    const api_context context = {
        .keys = keys, .consumers = &self->consumers, .notes = &self->notes};
    self->servers[DELIVERY_ETSI014] = https_server_new(base, etsi014_routes, &context);
    self->servers[DELIVERY_SKIP] = https_server_new(base, skip_routes, &context);
    self->servers[DELIVERY_ETSI004] = etsi004_server_new(base, &context);
    if (delivery_reload(self, config, err))
        return self;
    delivery_stop(self);
    return NULL;
}

bool delivery_reload(delivery *self, const delivery_config *config, error_msg *err)
{
    bool ok = true;
    for (size_t i = 0; ok && i < DELIVERY_COUNT; i++)
        ok = server_prepare(self->servers[i], &config->servers[i], err);
    if (ok) {
        consumer_notes_move(&self->notes, &self->consumers, &config->consumers);
        self->consumers = config->consumers;
    }
    for (size_t i = 0; i < DELIVERY_COUNT; i++) {
        if (ok)
            server_apply(self->servers[i], &config->servers[i]);
        else
            server_abandon(self->servers[i]);
    }
    return ok;
}

void delivery_list_dates(const delivery *self, expiry_list *out)
{
    for (size_t i = 0; i < DELIVERY_COUNT; i++)
        certificates_list_dates(self->servers[i]->config.tls, EXPIRY_SERVER, out);
    consumer_notes_list_dates(&self->notes, &self->consumers, out);
}

void delivery_stop(delivery *self)
{
    for (size_t i = 0; self != NULL && i < DELIVERY_COUNT; i++)
        server_free(self->servers[i]);
    secret_free(self);
}
