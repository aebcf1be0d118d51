/* qkdrecon init: the two folders of a new link. */
#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "cli/command.h"
#include "cli/delivery/authority.h"
#include "cli/options/link_options.h"
#include "lib/base/memory.h"
#include "lib/formats/files.h"

static const char NAME_CHARACTERS[] =
    "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_";

typedef struct {
    const char *folder;
    const char *hosts[SIDES], *names[SIDES];
    uint64_t port;
    bool streams;
    link_options link;
} request;

static void parse(request *asked, int argc, char **argv)
{
    *asked =
        (request){.hosts = {"127.0.0.1", "127.0.0.1"}, .names = {"alice", "bob"}, .port = 7440};
    /* clang-format off */
    const option_spec options[] = {
        {"port", 0, "P", "the link's port (default 7440); ETSI 014 uses P+1 and P+2",
         .count = &asked->port, .min = 1, .max = UINT16_MAX - 2},
        {"alice-host", 0, "H", "Alice's name or address (default 127.0.0.1)",
         .text = &asked->hosts[SIDE_ALICE]},
        {"bob-host", 0, "H", "Bob's name or address (default 127.0.0.1)",
         .text = &asked->hosts[SIDE_BOB]},
        {"alice-name", 0, "N", "Alice's IDs are kme-N and sae-N (default alice)",
         .text = &asked->names[SIDE_ALICE]},
        {"bob-name", 0, "N", "Bob's IDs are kme-N and sae-N (default bob)",
         .text = &asked->names[SIDE_BOB]},
        {"etsi004", 0, NULL, "also serve ETSI GS QKD 004, on P+3 and P+4", .flag = &asked->streams},
        {"service", 0, "NAME", "for the systemd units qkdrecon-alice@NAME and qkdrecon-bob@NAME",
         .text = &asked->link.service},
        {0}};
    /* clang-format on */
    options_parse(
        &(command_line){
            .usage = "qkdrecon init DIR --security MODEL [OPTIONS]",
            .description =
                "Writes DIR/alice and DIR/bob, each ready to run where it lies or to move "
                "to its\nnode: configuration, inbox, link credentials and one key "
                "consumer.",
            .example =
                "qkdrecon init link --security bb84 --alice-host 192.0.2.1 --bob-host 192.0.2.2",
            .options = options,
            .more_options = link_options_table(&asked->link),
            .operand_count = 1,
            .operands = &asked->folder},
        argc, argv);
}

static bool check_host(const char *host, error_msg *err)
{
    return authority_host_valid(host) ||
           FAIL(err, "'%s' is neither a host name nor an address", host);
}

/* It goes into a unit's name, a path or a URL, so it must need no escaping in any. */
static bool check_name(const char *option, const char *name, size_t longest, error_msg *err)
{
    const size_t length = name != NULL ? strspn(name, NAME_CHARACTERS) : 0;
    return name == NULL ||
           (isalnum((unsigned char)name[0]) && length <= longest && name[length] == '\0') ||
           FAIL(err,
                "--%s takes up to %zu letters, digits and . - _, starting with a letter or a "
                "digit, not '%s'",
                option, longest, name);
}

static bool check_request(const request *asked, error_msg *err)
{
    if (strcmp(asked->names[SIDE_ALICE], asked->names[SIDE_BOB]) == 0)
        return FAIL(err, "--alice-name and --bob-name must differ");
    if (asked->streams && asked->port > UINT16_MAX - 4)
        return FAIL(err, "with --etsi004, --port can be at most %d", UINT16_MAX - 4);
    return check_name("service", asked->link.service, 64, err) &&
           check_name("alice-name", asked->names[SIDE_ALICE], PROVISION_NAME_MAX, err) &&
           check_name("bob-name", asked->names[SIDE_BOB], PROVISION_NAME_MAX, err);
}

static bool refuse_entry(void *folder, const char *name, error_msg *err)
{
    return FAIL(err,
                "%s already holds %s, and credentials are never overwritten; choose another "
                "folder",
                (const char *)folder, name);
}

static bool check_unused(char *folder, error_msg *err)
{
    struct stat status;
    return lstat(folder, &status) != 0 || folder_each(folder, refuse_entry, folder, err);
}

/* A name may stand for a loopback or translated address on its own machine, so Bob takes them all.
 */
static const char *link_host(const request *asked, int side)
{
    const char *host = asked->hosts[SIDE_BOB];
    return side == SIDE_ALICE || authority_host_is_address(host) || strcmp(host, "localhost") == 0
               ? host
               : "*";
}

static bool write_configs(const request *asked, char *const folders[SIDES], error_msg *err)
{
    char *texts[SIDES];
    size_t lengths[SIDES];
    provision_node nodes[SIDES];
    for (int side = 0; side < SIDES; side++) {
        const uint16_t port = (uint16_t)(asked->port + 1 + (uint64_t)side);
        nodes[side] = (provision_node){folders[side],
                                       asked->hosts[side],
                                       asked->names[side],
                                       port,
                                       (uint16_t)(asked->streams ? port + SIDES : 0),
                                       open_memstream(&texts[side], &lengths[side])};
        REQUIRE(nodes[side].config != NULL);
        link_options_print(nodes[side].config, &asked->link, side, link_host(asked, side),
                           (uint16_t)asked->port);
    }
    bool ok = delivery_provision(&nodes[SIDE_ALICE], &nodes[SIDE_BOB], err);
    for (int side = 0; side < SIDES; side++) {
        fprintf(nodes[side].config,
                "\n# Prometheus metrics. Give each daemon on a machine a port of its own.\n"
                "# metrics = { listen = \"127.0.0.1\"; port = %d; };\n",
                9740 + side);
        REQUIRE(fclose(nodes[side].config) == 0);
        char *path = path_join(folders[side], NODE_CONFIG_NAME);
        ok = ok && file_create(path, 0644, texts[side], lengths[side], err);
        free(path);
        free(texts[side]);
    }
    return ok;
}

static void print_next_steps(const char *service, char *const folders[SIDES])
{
    printf("Wrote %s and %s. Both hold secrets: move each to its node, and keep no copy.\n",
           folders[SIDE_ALICE], folders[SIDE_BOB]);
    if (service != NULL)
        printf("There, each belongs in /etc/qkdrecon/%s.\n", service);
    puts("Start them, in either order, with");
    for (int side = 0; side < SIDES; side++) {
        if (service != NULL)
            printf("  systemctl enable --now qkdrecon-%s@%s\n", side_names[side], service);
        else
            printf("  qkdrecon-%s -c %s/" NODE_CONFIG_NAME "\n", side_names[side], folders[side]);
    }
}

static int run(int argc, char **argv)
{
    request asked;
    parse(&asked, argc, argv);
    char *folders[SIDES];
    error_msg err;
    bool ok = link_options_check(&asked.link, &err) && check_request(&asked, &err);
    for (int side = 0; side < SIDES; side++) {
        folders[side] = path_join(asked.folder, side_names[side]);
        ok = ok && check_host(asked.hosts[side], &err) && check_unused(folders[side], &err);
    }
    ok = ok && link_options_draw_pool(&asked.link, &err) &&
         folder_ensure(asked.folder, 0755, &err) &&
         link_options_provision(&asked.link, folders, &err) && write_configs(&asked, folders, &err);
    if (ok)
        print_next_steps(asked.link.service, folders);
    free(folders[SIDE_ALICE]);
    free(folders[SIDE_BOB]);
    link_options_free(&asked.link);
    return ok ? EXIT_DONE : usage_error("%s", err.text);
}

const command command_init = {"init", "set up the two nodes of a link", run};
