#include "cli/delivery/authority.h"

#include <arpa/inet.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/certificates.h"
#include "common/settings.h"
#include "lib/base/memory.h"
#include "lib/base/random.h"
#include "lib/formats/files.h"

enum {
    HOST_MAX = 253
};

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
    [CA_KEY] = "ca.key",
    [BOTH_CAS] = PROVISION_SERVERS_CA,
    [SERVER] = "kme.crt",
    [SERVER_KEY] = "kme.key",
    [CLIENT] = PROVISION_CONSUMER_CERTIFICATE,
    [CLIENT_KEY] = PROVISION_CONSUMER_KEY,
};

static void extend(X509 *certificate, X509 *issuer, int kind, const char *value)
{
    X509V3_CTX context = {0};
    X509V3_set_ctx(&context, issuer, certificate, NULL, NULL, 0);
    X509_EXTENSION *extension = X509V3_EXT_conf_nid(NULL, &context, kind, value);
    REQUIRE(extension != NULL && X509_add_ext(certificate, extension, -1) == 1);
    X509_EXTENSION_free(extension);
}

/* Valid from yesterday, since the nodes' clocks may be behind this one. */
static credential draft(const char *name, unsigned days)
{
    const credential made = {X509_new(), EVP_EC_gen("P-256")};
    X509 *certificate = made.certificate;
    REQUIRE(certificate != NULL && made.key != NULL);
    REQUIRE(X509_set_version(certificate, X509_VERSION_3) == 1);
    REQUIRE(ASN1_INTEGER_set_uint64(X509_get_serialNumber(certificate), random_u64() | 1) == 1);
    REQUIRE(X509_time_adj_ex(X509_getm_notBefore(certificate), -1, 0, NULL) != NULL);
    REQUIRE(X509_time_adj_ex(X509_getm_notAfter(certificate), (int)days, 0, NULL) != NULL);
    REQUIRE(X509_NAME_add_entry_by_NID(X509_get_subject_name(certificate), NID_commonName,
                                       MBSTRING_UTF8, (const unsigned char *)name, -1, -1, 0) == 1);
    REQUIRE(X509_set_pubkey(certificate, made.key) == 1);
    extend(certificate, certificate, NID_subject_key_identifier, "hash");
    return made;
}

static void sign(X509 *certificate, const credential *issuer)
{
    REQUIRE(X509_set_issuer_name(certificate, X509_get_subject_name(issuer->certificate)) == 1);
    REQUIRE(X509_sign(certificate, issuer->key, EVP_sha256()) > 0);
}

static credential authority_create(const char *name)
{
    const credential made = draft(name, 2 * AUTHORITY_DEFAULT_DAYS);
    X509 *own = made.certificate;
    extend(own, own, NID_basic_constraints, "critical,CA:TRUE,pathlen:0");
    extend(own, own, NID_key_usage, "critical,keyCertSign,cRLSign");
    sign(own, &made);
    return made;
}

static credential issue(const credential *authority, const char *name, unsigned days,
                        const char *purpose, const char *other_names)
{
    const credential made = draft(name, days);
    X509 *issuer = authority->certificate;
    extend(made.certificate, issuer, NID_authority_key_identifier, "keyid,issuer");
    extend(made.certificate, issuer, NID_basic_constraints, "critical,CA:FALSE");
    extend(made.certificate, issuer, NID_key_usage, "critical,digitalSignature");
    extend(made.certificate, issuer, NID_ext_key_usage, purpose);
    if (other_names != NULL)
        extend(made.certificate, issuer, NID_subject_alt_name, other_names);
    sign(made.certificate, authority);
    return made;
}

credential authority_issue_client(const credential *authority, const char *name, unsigned days)
{
    return issue(authority, name, days, "clientAuth", NULL);
}

bool authority_host_is_address(const char *host)
{
    struct in6_addr address;
    return inet_pton(AF_INET, host, &address) == 1 || inet_pton(AF_INET6, host, &address) == 1;
}

bool authority_host_valid(const char *host)
{
    const size_t length =
        strspn(host, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-._");
    return authority_host_is_address(host) ||
           (length > 0 && length <= HOST_MAX && host[length] == '\0');
}

static void add_host(char **names, const char *host)
{
    REQUIRE(authority_host_valid(host));
    char *entry = xasprintf(",%s:%s,", authority_host_is_address(host) ? "IP" : "DNS", host);
    char *longer = xasprintf("%s%s", *names, strcasestr(*names, entry) == NULL ? entry + 1 : "");
    free(entry);
    free(*names);
    *names = longer;
}

credential authority_issue_server(const credential *authority, const char *name,
                                  const char *const *hosts, unsigned days)
{
    char *names = xstrdup(","); /* each has a comma on both sides */
    for (; *hosts != NULL; hosts++)
        add_host(&names, *hosts);
    if (authority_host_valid(name))
        add_host(&names, name);
    add_host(&names, "localhost");
    add_host(&names, "127.0.0.1");
    add_host(&names, "::1");
    names[strlen(names) - 1] = '\0';
    const credential made = issue(authority, name, days, "serverAuth", names + 1);
    free(names);
    return made;
}

static bool credential_load(credential *out, const char *certificate_path, const char *key_path,
                            error_msg *err)
{
    *out = (credential){certificates_load(certificate_path, err), NULL};
    if (out->certificate != NULL)
        out->key = certificates_load_key(key_path, err);
    if (out->key != NULL && X509_check_private_key(out->certificate, out->key) == 1)
        return true;
    if (out->key != NULL)
        error_set(err, "%s is not the key of the first certificate in %s (%s)", key_path,
                  certificate_path, certificates_failure());
    credential_free(out);
    return false;
}

bool authority_load(credential *out, const char *folder, error_msg *err)
{
    char *certificate = path_join(folder, file_names[OWN_CA]);
    char *key = path_join(folder, file_names[CA_KEY]);
    const bool ok = credential_load(out, certificate, key, err);
    free(key);
    free(certificate);
    return ok;
}

/* Takes over the memory BIO. */
static bool save(BIO *text, const char *path, mode_t mode, error_msg *err)
{
    char *data = NULL;
    const long bytes = BIO_get_mem_data(text, &data);
    const bool ok = file_create(path, mode, data, (size_t)bytes, err);
    BIO_free(text);
    return ok;
}

static BIO *certificate_text(const credential *self)
{
    BIO *text = BIO_new(BIO_s_mem());
    REQUIRE(text != NULL && PEM_write_bio_X509(text, self->certificate) == 1);
    return text;
}

bool credential_save(const credential *self, const char *certificate_path, const char *key_path,
                     error_msg *err)
{
    BIO *key_text = BIO_new(BIO_s_secmem());
    REQUIRE(key_text != NULL &&
            PEM_write_bio_PrivateKey(key_text, self->key, NULL, NULL, 0, NULL, NULL) == 1);
    if (!save(key_text, key_path, 0600, err))
        return false;
    if (save(certificate_text(self), certificate_path, 0644, err))
        return true;
    unlink(key_path);
    return false;
}

bool draft_take_place(const char *draft_path, const char *path, error_msg *err)
{
    struct stat old;
    char *folder = path_folder(path);
    const bool ok = ((stat(path, &old) != 0 || (chown(draft_path, old.st_uid, old.st_gid) == 0 &&
                                                chmod(draft_path, old.st_mode & 0777) == 0)) &&
                     rename(draft_path, path) == 0) ||
                    FAIL_FILE(err, "replace", path);
    const bool durable = ok && folder_sync(folder, err);
    free(folder);
    return durable;
}

bool credential_replace(const credential *self, const char *certificate_path, const char *key_path,
                        error_msg *err)
{
    char *certificate_draft = xasprintf("%s.new", certificate_path);
    char *key_draft = xasprintf("%s.new", key_path);
    const bool saved = credential_save(self, certificate_draft, key_draft, err);
    const bool ok = saved && draft_take_place(key_draft, key_path, err) &&
                    draft_take_place(certificate_draft, certificate_path, err);
    if (saved && !ok) {
        unlink(certificate_draft);
        unlink(key_draft);
    }
    free(certificate_draft);
    free(key_draft);
    return ok;
}

/* A new file with the certificates of two credentials. */
static bool credential_save_bundle(const credential *first, const credential *second,
                                   const char *path, error_msg *err)
{
    BIO *text = certificate_text(first);
    REQUIRE(PEM_write_bio_X509(text, second->certificate) == 1);
    return save(text, path, 0644, err);
}

void credential_free(credential *self)
{
    X509_free(self->certificate);
    EVP_PKEY_free(self->key);
    *self = (credential){0};
}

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
