#include "node/delivery/provision.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "common/settings.h"
#include "lib/base/memory.h"
#include "lib/base/random.h"
#include "lib/formats/files.h"
#include "node/delivery/authority.h"

enum {
    OWN_CA,
    CA_KEY,
    BOTH_CAS,
    SERVER,
    SERVER_KEY,
    CLIENT,
    CLIENT_KEY,
    FILE_COUNT
};

static const char *const file_names[FILE_COUNT] = {
    [OWN_CA] = PROVISION_OWN_CA,
    [CA_KEY] = PROVISION_CA_KEY,
    [BOTH_CAS] = PROVISION_SERVERS_CA,
    [SERVER] = "kme.crt",
    [SERVER_KEY] = "kme.key",
    [CLIENT] = PROVISION_CONSUMER_CERTIFICATE,
    [CLIENT_KEY] = PROVISION_CONSUMER_KEY,
};

typedef struct {
    const provision_node *node;
    char *server_name, *client_name;
    credential authority;
    char *paths[FILE_COUNT];
} site;

static void site_prepare(site *self)
{
    self->server_name = xasprintf("kme-%s", self->node->name);
    self->client_name = xasprintf("sae-%s", self->node->name);
    /* The number keeps apart the CAs of several links in one trust store. */
    char *name = xasprintf("qkdrecon %s CA %08x", self->server_name, (unsigned)random_u64());
    self->authority = authority_create(name);
    free(name);
    for (size_t i = 0; i < FILE_COUNT; i++)
        self->paths[i] = path_join(self->node->folder, file_names[i]);
}

static void site_release(site *self)
{
    credential_free(&self->authority);
    free(self->server_name);
    free(self->client_name);
    for (size_t i = 0; i < FILE_COUNT; i++)
        free(self->paths[i]);
}

static bool site_check(const site *self, error_msg *err)
{
    if (!authority_host_valid(self->node->host))
        return FAIL(err, "\"%s\" is neither an IP address nor a host name", self->node->host);
    struct stat status;
    for (size_t i = 0; i < FILE_COUNT; i++)
        if (lstat(self->paths[i], &status) == 0)
            return FAIL(err, "%s exists, and credentials are never overwritten; name a new folder",
                        self->paths[i]);
    return true;
}

static bool write_credentials(const site *self, const site *far, error_msg *err)
{
    const credential *authority = &self->authority;
    credential server = authority_issue_server(authority, self->server_name,
                                               (const char *const[]){self->node->host, NULL},
                                               AUTHORITY_DEFAULT_DAYS);
    credential client =
        authority_issue_client(authority, self->client_name, AUTHORITY_DEFAULT_DAYS);
    char *const *paths = self->paths;
    const bool ok = credential_save(authority, paths[OWN_CA], paths[CA_KEY], err) &&
                    credential_save_bundle(authority, &far->authority, paths[BOTH_CAS], err) &&
                    credential_save(&server, paths[SERVER], paths[SERVER_KEY], err) &&
                    credential_save(&client, paths[CLIENT], paths[CLIENT_KEY], err);
    credential_free(&server);
    credential_free(&client);
    return ok;
}

/* Leaves the group open. */
static void write_server(const provision_node *node, const char *group, uint16_t port)
{
    fprintf(node->config, "%s = {\n    listen = ", group);
    settings_print_text(node->config, node->host);
    fprintf(node->config,
            ";\n    port = %u;\n    certificate = \"%s\";\n    key = \"%s\";\n    ca = \"%s\";\n",
            port, file_names[SERVER], file_names[SERVER_KEY], file_names[OWN_CA]);
}

static void write_settings(const site sites[2], size_t own)
{
    const provision_node *node = sites[own].node;
    fprintf(
        node->config,
        "\n# Who may have keys, by the common name of their certificate, and with whom they may\n"
        "# share them. Both nodes list both ends. `qkdrecon consumer add` adds one.\n"
        "consumers = (\n"
        "    { name = \"%s\"; node = \"alice\"; shares_with = [\"%s\"]; },\n"
        "    { name = \"%s\"; node = \"bob\"; }\n"
        ");\n\n"
        "# The ETSI GS QKD 014 server. It admits clients whose certificate `ca` has signed.\n",
        sites[0].client_name, sites[1].client_name, sites[1].client_name);
    write_server(node, "etsi", node->port);
    if (strcmp(sites[0].node->name, "alice") != 0 || strcmp(sites[1].node->name, "bob") != 0)
        fprintf(node->config, "    kme_id = \"%s\";\n    far_kme_id = \"%s\";\n",
                sites[own].server_name, sites[!own].server_name);
    fputs("};\n", node->config);
    if (node->stream_port == 0)
        return;
    fputs("\n# The ETSI GS QKD 004 server, for the same consumers.\n", node->config);
    write_server(node, "etsi004", node->stream_port);
    fputs("};\n", node->config);
}

bool delivery_provision(const provision_node *alice, const provision_node *bob, error_msg *err)
{
    site sites[2] = {{.node = alice}, {.node = bob}};
    site_prepare(&sites[0]);
    site_prepare(&sites[1]);
    const bool ok = site_check(&sites[0], err) && site_check(&sites[1], err) &&
                    write_credentials(&sites[0], &sites[1], err) &&
                    write_credentials(&sites[1], &sites[0], err);
    for (size_t i = 0; ok && i < 2; i++)
        write_settings(sites, i);
    site_release(&sites[0]);
    site_release(&sites[1]);
    return ok;
}
