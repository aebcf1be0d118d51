/* qkdrecon consumer: credentials and permissions for the applications that take keys. */
#include <jansson.h>
#include <libconfig.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/delivery/authority.h"
#include "cli/output/output.h"
#include "lib/base/memory.h"
#include "lib/base/random.h"
#include "lib/formats/files.h"
#include "lib/formats/text_file.h"
#include "node/delivery/consumers.h"
#include "node/delivery/key_text.h"

enum {
    PSK_BYTES = 32
};

/* The list `consumers` in a node's configuration file, read and added to in place. */
typedef struct {
    const char *path;
    bool is_alice;
    consumer_table *table;
    unsigned line; /* where the list starts; 0 if the file has none */
} consumer_list;

static bool consumer_list_open(consumer_list *list, const char *path, error_msg *err)
{
    *list = (consumer_list){.path = path, .table = secret_alloc(1, sizeof *list->table)};
    settings_file *file = settings_open(path, err);
    if (file == NULL)
        return false;
    const settings_group root = settings_root(file);
    const int role = settings_choice(root, "role", -1, consumer_nodes);
    list->is_alice = role == 0;
    consumers_read(list->table, root, list->is_alice);
    const config_setting_t *setting = config_setting_get_member(root.parsed, "consumers");
    list->line = setting != NULL ? config_setting_source_line(setting) : 0;
    settings_close(file);
    return role >= 0 ||
           FAIL(err, "%s does not say which node it is for; add role = \"alice\"; or \"bob\"",
                path);
}

static void consumer_list_close(consumer_list *list)
{
    secret_free(list->table);
}

/* The `node` setting of a consumer at this node, or at the far one. */
static const char *consumer_list_node(const consumer_list *list, bool local)
{
    return consumer_nodes[local == list->is_alice ? 0 : 1];
}

/* To free. A parenthesis in a comment can mislead it, which the caller then notices. */
static char *with_entries(const consumer_list *list, const char *text, const char *entries)
{
    const char *line = text;
    for (unsigned number = 1; number < list->line && strchr(line, '\n') != NULL; number++)
        line = strchr(line, '\n') + 1;
    const char *opening = list->line > 0 ? strchr(line, '(') : NULL;
    if (opening == NULL)
        return xasprintf("%s\nconsumers = (\n%s\n);\n", text, entries);
    return xasprintf("%.*s\n%s%s%s", (int)(opening + 1 - text), text, entries,
                     list->table->count > 0 ? "," : "", opening + 1);
}

static bool has_grown(const consumer_list *list, const char *draft_path, size_t count)
{
    consumer_list draft;
    error_msg ignored;
    const bool grown = consumer_list_open(&draft, draft_path, &ignored) &&
                       draft.table->count == list->table->count + count;
    consumer_list_close(&draft);
    return grown;
}

static bool replace(const consumer_list *list, const char *path, const char *text, size_t count,
                    error_msg *err)
{
    char *draft = xasprintf("%s.new", path);
    const bool created = file_create(draft, 0600, text, strlen(text), err);
    const bool ok = created &&
                    (has_grown(list, draft, count) ||
                     FAIL(err,
                          "cannot add to `consumers` in %s, which must be a list in ( ) of at "
                          "most %d entries; edit it by hand",
                          path, CONSUMERS_MAX)) &&
                    draft_take_place(draft, path, err);
    if (created && !ok)
        unlink(draft);
    free(draft);
    return ok;
}

/*
 * Puts `count` entries, as text with commas between them, at the head of the list. The rest of the
 * file stays as it is. It is replaced in one step, and only if it then reads as intended.
 */
static bool consumer_list_insert(const consumer_list *list, const char *entries, size_t count,
                                 error_msg *err)
{
    char *path = realpath(list->path, NULL);
    if (path == NULL)
        return FAIL_FILE(err, "find", list->path);
    size_t bytes = 0;
    char *text = text_file_load(path, SETTINGS_MAX_BYTES, &bytes, err);
    char *changed = text != NULL ? with_entries(list, text, entries) : NULL;
    const bool ok = changed != NULL && replace(list, path, changed, count, err);
    free(changed);
    secret_free(text);
    free(path);
    return ok;
}

typedef struct {
    const char *name, *config, *partner, *out;
    uint64_t days;
    bool psk;
    char *written[2]; /* the new files, to free */
} request;

/* Stricter than the daemon, since the name also becomes a file name. */
static bool check_name(const char *name, error_msg *err)
{
    static const char plain[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-._@:";
    return (consumer_name_valid(name) && name[strspn(name, plain)] == '\0' && name[0] != '.') ||
           FAIL(err,
                "\"%s\" will not do as a name; use up to %d letters, digits and - . _ @ :", name,
                CONSUMER_NAME_MAX);
}

static bool write_psk(request *asked, const char *folder, error_msg *err)
{
    uint8_t bytes[PSK_BYTES];
    random_bytes(bytes, sizeof bytes);
    key_text_protect();
    json_t *text = key_text_hex(bytes, sizeof bytes);
    secret_wipe(bytes, sizeof bytes);
    asked->written[0] = xasprintf("%s/%s.psk", folder, asked->name);
    const bool ok =
        file_create(asked->written[0], 0600, json_string_value(text), 2 * sizeof bytes, err);
    json_decref(text);
    return ok;
}

static bool write_certificate(request *asked, const char *folder, error_msg *err)
{
    const char *out = asked->out != NULL ? asked->out : folder;
    credential authority = {0}, issued = {0};
    bool ok = authority_load(&authority, folder, err) && folder_ensure(out, 0700, err);
    if (ok) {
        issued = authority_issue_client(&authority, asked->name, (unsigned)asked->days);
        asked->written[0] = xasprintf("%s/%s.crt", out, asked->name);
        asked->written[1] = xasprintf("%s/%s.key", out, asked->name);
        ok = credential_save(&issued, asked->written[0], asked->written[1], err);
    }
    credential_free(&issued);
    credential_free(&authority);
    return ok;
}

static bool write_credentials(request *asked, error_msg *err)
{
    char *folder = path_folder(asked->config);
    const bool ok =
        asked->psk ? write_psk(asked, folder, err) : write_certificate(asked, folder, err);
    free(folder);
    return ok;
}

static int finish(request *asked, bool ok, const error_msg *err)
{
    for (size_t i = 0; i < ARRAY_LENGTH(asked->written); i++) {
        if (ok && asked->written[i] != NULL)
            printf("Wrote %s\n", asked->written[i]);
        free(asked->written[i]);
    }
    return ok ? EXIT_DONE : usage_error("%s", err->text);
}

/* To free. The names have been checked, so they need no escapes. */
static char *entry_text(const char *name, const char *node, const char *partner, bool psk)
{
    char *psk_file = psk ? xasprintf(" psk_file = \"%s.psk\";", name) : xstrdup("");
    char *text = xasprintf("    { name = \"%s\"; node = \"%s\"; shares_with = [\"%s\"];%s }", name,
                           node, partner, psk_file);
    free(psk_file);
    return text;
}

static bool check_pair(const request *asked, const consumer_list *list, error_msg *err)
{
    const consumer *own = consumers_find(list->table, asked->name);
    const consumer *partner = consumers_find(list->table, asked->partner);
    if (strcmp(asked->name, asked->partner) == 0)
        return FAIL(err, "a consumer cannot be its own partner");
    if (own != NULL && !own->local)
        return FAIL(err, "\"%s\" belongs to the far node; run this there", asked->name);
    if (own != NULL && partner != NULL)
        return FAIL(err, "%s lists both already%s", list->path,
                    consumers_may_share(list->table, own, partner)
                        ? "; `qkdrecon consumer issue` makes a new certificate"
                        : "; name one in the other's shares_with");
    return own == NULL || !(asked->psk || asked->out != NULL) ||
           FAIL(err,
                "\"%s\" is listed already and keeps its credentials; leave out --psk and --out",
                asked->name);
}

static bool add(request *asked, const consumer_list *list, error_msg *err)
{
    const bool new_own = consumers_find(list->table, asked->name) == NULL;
    const bool new_partner = consumers_find(list->table, asked->partner) == NULL;
    if (new_own && !write_credentials(asked, err))
        return false;
    char *own = entry_text(asked->name, consumer_list_node(list, true), asked->partner, asked->psk);
    char *partner = entry_text(asked->partner, consumer_list_node(list, false), asked->name, false);
    char *entries = xasprintf("%s%s%s", new_own ? own : "", new_own && new_partner ? ",\n" : "",
                              new_partner ? partner : "");
    const bool ok = consumer_list_insert(list, entries, new_own && new_partner ? 2 : 1, err);
    if (ok)
        printf("Added to %s:\n%s\n", list->path, entries);
    for (size_t i = 0; !ok && i < ARRAY_LENGTH(asked->written); i++)
        if (asked->written[i] != NULL)
            unlink(asked->written[i]);
    free(entries);
    free(partner);
    free(own);
    return ok;
}

static void parse(request *asked, command_line line, int argc, char **argv)
{
    asked->days = AUTHORITY_DEFAULT_DAYS;
    /* clang-format off */
    line.more_options = (const option_spec[]){
        {"config", 'c', "FILE", "the configuration of the consumer's node",
         .required = true, .text = &asked->config},
        {"out", 0, "DIR", "where NAME.crt and NAME.key go (default: beside FILE)",
         .text = &asked->out},
        {"days", 0, "N", "how long the certificate lasts (default 3650)",
         .count = &asked->days, .min = 1, .max = 2 * AUTHORITY_DEFAULT_DAYS},
        {0}};
    /* clang-format on */
    line.operand_count = 1;
    line.operands = &asked->name;
    options_parse(&line, argc, argv);
    secret_forbid_core_dumps();
}

static int run_add(int argc, char **argv)
{
    request asked = {0};
    /* clang-format off */
    const option_spec *options = (const option_spec[]){
        {"partner", 0, "NAME", "whom it shares keys with; if new, a consumer of the far node",
         .required = true, .text = &asked.partner},
        {"psk", 0, NULL, "write NAME.psk beside FILE, for SKIP, instead of a certificate",
         .flag = &asked.psk},
        {0}};
    /* clang-format on */
    const command_line line = {
        .usage = "qkdrecon consumer add NAME --partner NAME -c FILE [OPTIONS]",
        .description = "Lists a consumer of this node and its partner in the configuration, and\n"
                       "writes its credentials if it is new. Run it at the partner's node too,\n"
                       "with the names exchanged, and reload both daemons.",
        .example = "qkdrecon consumer add vpn-a --partner vpn-b -c link/alice/qkdrecon.conf",
        .options = options};
    parse(&asked, line, argc, argv);
    consumer_list list;
    error_msg err;
    const bool ok = consumer_list_open(&list, asked.config, &err) && check_name(asked.name, &err) &&
                    check_name(asked.partner, &err) && check_pair(&asked, &list, &err) &&
                    add(&asked, &list, &err);
    const bool partner_here = ok && consumers_find_local(list.table, asked.partner) != NULL;
    consumer_list_close(&list);
    const int status = finish(&asked, ok, &err);
    if (ok)
        puts("Reload the daemon (SIGHUP) to apply this.");
    if (ok && !partner_here)
        printf("The far node needs the same: qkdrecon consumer add %s --partner %s -c FILE\n",
               asked.partner, asked.name);
    return status;
}

static int run_issue(int argc, char **argv)
{
    request asked = {0};
    const command_line line = {
        .usage = "qkdrecon consumer issue NAME -c FILE [OPTIONS]",
        .description = "Writes a certificate and key, signed by this node's CA, and leaves the\n"
                       "configuration alone. It gets no key unless `consumers` lists the name.",
        .example = "qkdrecon consumer issue vpn-a -c link/alice/qkdrecon.conf --out renewed",
        .options = (const option_spec[]){{0}}};
    parse(&asked, line, argc, argv);
    error_msg err;
    return finish(&asked, check_name(asked.name, &err) && write_credentials(&asked, &err), &err);
}

static json_t *describe(const consumer_list *list, const consumer *one)
{
    return json_pack("{ssssso}", "name", one->name, "node", consumer_list_node(list, one->local),
                     "shares_with", consumers_partner_names(list->table, one));
}

static void print_row(const json_t *row)
{
    printf("%-24s %-6s", json_string_value(json_object_get(row, "name")),
           json_string_value(json_object_get(row, "node")));
    const json_t *partners = json_object_get(row, "shares_with");
    for (size_t i = 0; i < json_array_size(partners); i++)
        printf("%s %s", i > 0 ? "," : "", json_string_value(json_array_get(partners, i)));
    putchar('\n');
}

static int run_list(int argc, char **argv)
{
    const char *config = NULL;
    bool as_json = false;
    const command_line line = {
        .usage = "qkdrecon consumer list -c FILE [--json]",
        .description = "Shows the consumers that a configuration knows, and their partners.",
        .example = "qkdrecon consumer list -c link/alice/qkdrecon.conf",
        .options = (const option_spec[]){
            {"config", 'c', "FILE", "a node's configuration", .required = true, .text = &config},
            {"json", 0, NULL, "print JSON", .flag = &as_json},
            {0}}};
    options_parse(&line, argc, argv);
    consumer_list list;
    error_msg err;
    const bool ok = consumer_list_open(&list, config, &err);
    json_t *rows = json_array();
    for (size_t i = 0; ok && i < list.table->count; i++)
        json_array_append_new(rows, describe(&list, &list.table->entries[i]));
    if (ok && as_json) {
        output_json_line(json_incref(rows));
    } else if (ok) {
        printf("%-24s %-6s %s\n", "NAME", "NODE", "SHARES WITH");
        for (size_t i = 0; i < json_array_size(rows); i++)
            print_row(json_array_get(rows, i));
    }
    json_decref(rows);
    consumer_list_close(&list);
    return ok ? EXIT_DONE : usage_error("%s", err.text);
}

static int run(int argc, char **argv)
{
    static const command add_one = {"add", "admit a consumer and write its credentials", run_add};
    static const command issue = {"issue", "write a certificate only, as for renewal", run_issue};
    static const command list = {"list", "show who may share keys with whom", run_list};
    return command_dispatch(
        "qkdrecon consumer",
        "qkdrecon consumer add vpn-a --partner vpn-b -c link/alice/qkdrecon.conf",
        (const command *const[]){&add_one, &issue, &list, NULL}, argc, argv);
}

const command command_consumer = {"consumer", "admit an application that takes keys", run};
