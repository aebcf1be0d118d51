/* qkdrecon key: an ETSI GS QKD 014 client for trying a deployment. */
#include <event2/http.h>
#include <stdlib.h>
#include <string.h>

#include "cli/command.h"
#include "cli/delivery/authority.h"
#include "cli/delivery/key_client.h"
#include "common/certificates.h"
#include "common/log.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/formats/files.h"
#include "node/delivery/delivery.h"
#include "node/delivery/key_text.h"

/* The options of all three commands. What is not given comes from the configuration's folder. */
typedef struct {
    const char *config, *as, *partner, *host, *certificate, *key, *ca;
    uint64_t port;
    bool json;
} client_options;

typedef struct {
    server_address server;
    SSL_CTX *tls;
    char own_name[CONSUMER_NAME_MAX + 1];
    char *partner;
} client;

static void parse(client_options *asked, command_line line, int argc, char **argv)
{
    /* clang-format off */
    line.more_options = (const option_spec[]){
        {"config", 'c', "FILE", "a node's configuration; it gives the defaults of the rest",
         .text = &asked->config},
        {"as", 0, "NAME", "use NAME.crt and NAME.key beside it, not sae.crt and sae.key",
         .text = &asked->as},
        {"partner", 0, "NAME", "the other consumer (default: the only one allowed)",
         .text = &asked->partner},
        {"host", 0, "HOST", "the server", .text = &asked->host},
        {"port", 0, "PORT", "its port", .count = &asked->port, .min = 1, .max = UINT16_MAX},
        {"cert", 0, "FILE", "this consumer's certificate", .text = &asked->certificate},
        {"key", 0, "FILE", "its private key", .text = &asked->key},
        {"ca", 0, "FILE", "the CA of the server's certificate", .text = &asked->ca},
        {"json", 0, NULL, "print the server's answer as JSON", .flag = &asked->json},
        {0}};
    /* clang-format on */
    options_parse(&line, argc, argv);
    secret_forbid_core_dumps();
}

/* To free. */
static char *credential_path(const client_options *asked, const char *given, const char *usual,
                             const char *suffix)
{
    if (given != NULL)
        return xstrdup(given);
    char *folder = path_folder(asked->config);
    char *path = asked->as != NULL && suffix != NULL
                     ? xasprintf("%s/%s%s", folder, asked->as, suffix)
                     : path_join(folder, usual);
    free(folder);
    return path;
}

static bool load_credentials(client *self, const client_options *asked, error_msg *err)
{
    char *certificate =
        credential_path(asked, asked->certificate, PROVISION_CONSUMER_CERTIFICATE, ".crt");
    char *key = credential_path(asked, asked->key, PROVISION_CONSUMER_KEY, ".key");
    char *ca = credential_path(asked, asked->ca, PROVISION_SERVERS_CA, NULL);
    self->tls = key_client_tls(certificate, key, ca, err);
    const bool ok =
        self->tls != NULL && (certificates_common_name(SSL_CTX_get0_certificate(self->tls),
                                                       self->own_name, sizeof self->own_name) ||
                              FAIL(err, "%s must have exactly one common name", certificate));
    free(certificate);
    free(key);
    free(ca);
    return ok;
}

/* The only one at the far node, or else the only one at all. To free; NULL if there is none. */
static char *usual_partner(settings_group root, const char *own_name)
{
    consumer_table *table = secret_alloc(1, sizeof *table);
    consumers_read(table, root, true);
    const consumer *own = consumers_find(table, own_name);
    const char *names[2] = {NULL, NULL};
    size_t counts[2] = {0, 0};
    for (size_t i = 0; own != NULL && i < table->count; i++) {
        const consumer *other = &table->entries[i];
        if (consumers_may_share(table, own, other)) {
            names[other->local == own->local] = other->name;
            counts[other->local == own->local]++;
        }
    }
    const size_t group = counts[0] > 0 ? 0 : 1;
    char *name = counts[group] == 1 ? xstrdup(names[group]) : NULL;
    secret_free(table);
    return name;
}

static bool read_config(client *self, const char *path, error_msg *err)
{
    settings_file *file = settings_open(path, err);
    if (file == NULL)
        return false;
    self->server = server_address_read(settings_subgroup(settings_root(file), "etsi"));
    if (strcmp(self->server.host, "0.0.0.0") == 0 || strcmp(self->server.host, "::") == 0)
        snprintf(self->server.host, sizeof self->server.host, "%s",
                 self->server.host[0] == ':' ? "::1" : "127.0.0.1");
    if (self->partner == NULL)
        self->partner = usual_partner(settings_root(file), self->own_name);
    settings_close(file);
    return true;
}

static bool prepare(client *self, const client_options *asked, error_msg *err)
{
    if (asked->config == NULL &&
        !(asked->host && asked->port && asked->certificate && asked->key && asked->ca))
        return FAIL(err, "give -c FILE, or all of --host, --port, --cert, --key, --ca, --partner");
    self->partner = asked->partner != NULL ? xstrdup(asked->partner) : NULL;
    if (!load_credentials(self, asked, err) ||
        (asked->config != NULL && !read_config(self, asked->config, err)))
        return false;
    if (asked->host != NULL)
        snprintf(self->server.host, sizeof self->server.host, "%s", asked->host);
    if (asked->port != 0)
        self->server.port = (uint16_t)asked->port;
    if (self->server.port == 0)
        return FAIL(err, "%s has no `etsi` group with a port; add one, or give --port",
                    asked->config);
    return self->partner != NULL ||
           FAIL(err, "\"%s\" has no single partner; name one with --partner", self->own_name);
}

static void print_value(const json_t *value, char ending)
{
    if (json_is_string(value)) {
        char *printable = text_printable(json_string_value(value));
        fputs(printable, stdout);
        secret_wipe(printable, strlen(printable));
        free(printable);
    } else {
        json_dumpf(value, stdout, JSON_ENCODE_ANY | JSON_COMPACT);
    }
    putchar(ending);
}

/* A line for each key, or for each member of a status. */
static void print_plain(json_t *answer)
{
    const json_t *keys = json_object_get(answer, "keys");
    for (size_t i = 0; i < json_array_size(keys); i++) {
        print_value(json_object_get(json_array_get(keys, i), "key_ID"), ' ');
        print_value(json_object_get(json_array_get(keys, i), "key"), '\n');
    }
    for (void *member = json_object_iter(answer); keys == NULL && member != NULL;
         member = json_object_iter_next(answer, member)) {
        char *name = text_printable(json_object_iter_key(member));
        printf("%-20s ", name);
        free(name);
        print_value(json_object_iter_value(member), '\n');
    }
}

static int ask(const client *self, const char *route, const json_t *body, bool as_json)
{
    char *partner = evhttp_uriencode(self->partner, -1, false);
    char *path = xasprintf("/api/v1/keys/%s/%s", partner, route);
    error_msg err;
    json_t *answer =
        key_client_call(self->tls, self->server.host, self->server.port, path, body, &err);
    free(path);
    free(partner);
    if (answer == NULL) {
        log_line(LOG_ERR, "%s", err.text);
        return EXIT_NEGATIVE;
    }
    if (as_json)
        print_value(answer, '\n');
    else
        print_plain(answer);
    json_decref(answer);
    return EXIT_DONE;
}

/* Takes over the body. */
static int call(const client_options *asked, const char *route, json_t *body)
{
    client self = {0};
    error_msg err;
    const int status = prepare(&self, asked, &err) ? ask(&self, route, body, asked->json)
                                                   : usage_error("%s", err.text);
    SSL_CTX_free(self.tls);
    free(self.partner);
    json_decref(body);
    return status;
}

/* An array of the comma-separated words. */
static json_t *split(const char *list)
{
    json_t *words = json_array();
    for (size_t length = 0;; list += length + 1) {
        length = strcspn(list, ",");
        json_t *word = json_stringn(list, length);
        json_array_append_new(words, word != NULL ? word : json_string("?"));
        if (list[length] == '\0')
            return words;
    }
}

static int run_get(int argc, char **argv)
{
    client_options asked = {0};
    uint64_t number = 1, size = 0;
    const char *also = NULL;
    /* clang-format off */
    const option_spec *options = (const option_spec[]){
        {"number", 'n', "N", "how many keys (default 1)",
         .count = &number, .min = 1, .max = KEY_BATCH_MAX_KEYS},
        {"size", 0, "BITS", "of each key (default: the server's)",
         .count = &size, .min = 8, .max = API_MAX_KEY_BITS},
        {"also", 0, "NAME,...", "further consumers that may collect the keys", .text = &also},
        {0}};
    /* clang-format on */
    const command_line line = {
        .usage = "qkdrecon key get -c FILE [OPTIONS]",
        .description = "Draws new keys from a running daemon, and prints each one's ID and its\n"
                       "bytes in base64. The partner fetches them with `qkdrecon key collect`.",
        .example = "qkdrecon key get -c link/alice/qkdrecon.conf --size 512",
        .options = options};
    parse(&asked, line, argc, argv);
    json_t *body = json_pack("{si}", "number", (int)number);
    if (size != 0)
        json_object_set_new(body, "size", json_integer((json_int_t)size));
    if (also != NULL)
        json_object_set_new(body, "additional_slave_SAE_IDs", split(also));
    return call(&asked, "enc_keys", body);
}

static int run_collect(int argc, char **argv)
{
    client_options asked = {0};
    const char *list = NULL;
    const command_line line = {
        .usage = "qkdrecon key collect KEY-ID[,KEY-ID...] -c FILE [OPTIONS]",
        .description = "Fetches keys that the partner has drawn. Each can be collected once.",
        .example = "qkdrecon key collect 0f8c3a52-7d1e-4b69-a3c4-5e2f90b17d08 "
                   "-c link/bob/qkdrecon.conf",
        .options = (const option_spec[]){{0}},
        .operand_count = 1,
        .operands = &list};
    parse(&asked, line, argc, argv);
    json_t *ids = split(list);
    for (size_t i = 0; i < json_array_size(ids); i++) {
        key_id id;
        if (!key_text_read_uuid(&id, json_string_value(json_array_get(ids, i)))) {
            json_decref(ids);
            return usage_error("key ID %zu is not a UUID; give it as `key get` printed it", i + 1);
        }
        json_array_set_new(ids, i, json_pack("{sO}", "key_ID", json_array_get(ids, i)));
    }
    return call(&asked, "dec_keys", json_pack("{so}", "key_IDs", ids));
}

static int run_status(int argc, char **argv)
{
    client_options asked = {0};
    const command_line line = {
        .usage = "qkdrecon key status -c FILE [OPTIONS]",
        .description = "Shows what a consumer is told of the stock and the limits. Uses no key.",
        .example = "qkdrecon key status -c link/alice/qkdrecon.conf",
        .options = (const option_spec[]){{0}}};
    parse(&asked, line, argc, argv);
    return call(&asked, "status", NULL);
}

static int run(int argc, char **argv)
{
    static const command get = {"get", "draw new keys", run_get};
    static const command collect = {"collect", "fetch keys that the partner has drawn",
                                    run_collect};
    static const command status = {"status", "show the stock and the limits", run_status};
    return command_dispatch("qkdrecon key", "qkdrecon key get -c link/alice/qkdrecon.conf",
                            (const command *const[]){&get, &collect, &status, NULL}, argc, argv);
}

const command command_key = {"key", "draw or collect keys as an ETSI 014 consumer", run};
