/* qkdrecon renew: a new server certificate from the node's CA. */
#include <arpa/inet.h>
#include <openssl/x509v3.h>
#include <stdlib.h>
#include <string.h>

#include "cli/command.h"
#include "cli/delivery/authority.h"
#include "common/certificates.h"
#include "common/clock.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/formats/files.h"
#include "node/delivery/delivery.h"

enum {
    HOSTS_MAX = 64
};

typedef struct {
    const char *config, *hosts;
    uint64_t days;
} request;

/* One pair of files, which several servers may share. */
typedef struct {
    const char *certificate_path, *key_path;
    char name[CONSUMER_NAME_MAX + 1];
    char *hosts[HOSTS_MAX + 1];
    size_t host_count;
} renewal;

static bool add_host(renewal *self, const char *host, size_t length, error_msg *err)
{
    if (self->host_count == HOSTS_MAX)
        return FAIL(err, "a certificate can have at most %d names", HOSTS_MAX);
    char *copy = self->hosts[self->host_count++] = xasprintf("%.*s", (int)length, host);
    return authority_host_valid(copy) ||
           FAIL(err, "'%s' is neither a host name nor an address; give others with --host", copy);
}

static bool add_listed_hosts(renewal *self, const char *list, error_msg *err)
{
    for (size_t length = 0;; list += length + 1) {
        length = strcspn(list, ",");
        if (!add_host(self, list, length, err))
            return false;
        if (list[length] == '\0')
            return true;
    }
}

static bool add_hosts_of(renewal *self, const X509 *certificate, error_msg *err)
{
    GENERAL_NAMES *names = X509_get_ext_d2i(certificate, NID_subject_alt_name, NULL, NULL);
    bool ok = true;
    for (int i = 0; ok && i < sk_GENERAL_NAME_num(names); i++) {
        int kind = 0;
        const ASN1_STRING *value = GENERAL_NAME_get0_value(sk_GENERAL_NAME_value(names, i), &kind);
        if (kind != GEN_DNS && kind != GEN_IPADD)
            continue;
        const char *data = (const char *)ASN1_STRING_get0_data(value);
        const size_t bytes = (size_t)ASN1_STRING_length(value);
        char address[INET6_ADDRSTRLEN];
        if (kind == GEN_DNS)
            ok = add_host(self, data, bytes, err);
        else if ((bytes == 4 || bytes == 16) &&
                 inet_ntop(bytes == 4 ? AF_INET : AF_INET6, data, address, sizeof address) != NULL)
            ok = add_host(self, address, strlen(address), err);
    }
    GENERAL_NAMES_free(names);
    return ok;
}

/* A certificate that is missing or damaged can be replaced too; one of another CA is not ours to.
 */
static bool read_old(renewal *self, const request *asked, const credential *authority,
                     error_msg *err)
{
    X509 *old = certificates_load(self->certificate_path, err);
    if (old == NULL)
        return err->kind != ERROR_DENIED;
    certificates_common_name(old, self->name, sizeof self->name);
    const bool ok = (X509_verify(old, authority->key) == 1 ||
                     FAIL(err,
                          "%s is not from this node's CA; have its own CA renew it, or move it "
                          "away to get one from this",
                          self->certificate_path)) &&
                    (asked->hosts != NULL || add_hosts_of(self, old, err));
    X509_free(old);
    return ok;
}

static bool add_listening_hosts(renewal *self, settings_group root, error_msg *err)
{
    for (size_t i = 0; i < DELIVERY_COUNT; i++) {
        const settings_group group = settings_subgroup(root, delivery_groups[i]);
        const char *host = settings_text(group, "listen", "::");
        if (strcmp(settings_path(group, "certificate", ""), self->certificate_path) == 0 &&
            strcmp(host, "::") != 0 && strcmp(host, "0.0.0.0") != 0 &&
            !add_host(self, host, strlen(host), err))
            return false;
    }
    return true;
}

static void report(const renewal *self, X509 *certificate)
{
    printf("Wrote %s and %s, valid until ", self->certificate_path, self->key_path);
    BIO *out = BIO_new_fp(stdout, BIO_NOCLOSE);
    REQUIRE(out != NULL);
    ASN1_TIME_print(out, X509_get0_notAfter(certificate));
    BIO_puts(out, ", for\n");
    const int names = X509_get_ext_by_NID(certificate, NID_subject_alt_name, -1);
    X509V3_EXT_print(out, X509_get_ext(certificate, names), 0, 2);
    BIO_free(out);
    putchar('\n');
}

static bool renew(renewal *self, const request *asked, settings_group root,
                  const credential *authority, error_msg *err)
{
    const bool is_bob = settings_choice(root, "role", 0, consumer_nodes) == 1;
    snprintf(
        self->name, sizeof self->name, "%s",
        settings_text(settings_subgroup(root, "etsi"), "kme_id", is_bob ? "kme-bob" : "kme-alice"));
    bool ok =
        read_old(self, asked, authority, err) &&
        (consumer_name_valid(self->name) || FAIL(err, "'%s' will not do as a name", self->name)) &&
        (asked->hosts == NULL || add_listed_hosts(self, asked->hosts, err)) &&
        add_listening_hosts(self, root, err);
    if (ok) {
        credential issued = authority_issue_server(
            authority, self->name, (const char *const *)self->hosts, (unsigned)asked->days);
        ok = credential_replace(&issued, self->certificate_path, self->key_path, err);
        if (ok)
            report(self, issued.certificate);
        credential_free(&issued);
    }
    for (size_t i = 0; i < self->host_count; i++)
        free(self->hosts[i]);
    return ok;
}

static bool renew_all(const request *asked, settings_group root, const credential *authority,
                      error_msg *err)
{
    const char *done[DELIVERY_COUNT + 1] = {NULL};
    size_t count = 0;
    for (size_t i = 0; i < DELIVERY_COUNT; i++) {
        const settings_group group = settings_subgroup(root, delivery_groups[i]);
        renewal files = {.certificate_path = settings_path(group, "certificate", NULL),
                         .key_path = settings_path(group, "key", NULL)};
        if (files.certificate_path == NULL || files.key_path == NULL ||
            text_find(files.certificate_path, done) >= 0)
            continue;
        if (strcmp(files.certificate_path, files.key_path) == 0)
            return FAIL(err, "%s is both certificate and key; name two files", files.key_path);
        if (!renew(&files, asked, root, authority, err))
            return false;
        done[count++] = files.certificate_path;
    }
    return count > 0 || FAIL(err, "%s has no server with a certificate and a key", asked->config);
}

/* No certificate is of use beyond its CA's end. */
static bool load_authority(request *asked, credential *authority, error_msg *err)
{
    char *folder = path_folder(asked->config);
    char *certificate = path_join(folder, PROVISION_OWN_CA);
    bool ok = authority_load(authority, folder, err);
    if (ok) {
        const double days_left =
            (expiry_time(X509_get0_notAfter(authority->certificate)) - clock_wall()) / 86400;
        ok = days_left >= 1 ||
             FAIL(err, "the CA in %s is at its end; take a new one from 'qkdrecon init'",
                  certificate);
        if (ok && days_left < (double)asked->days)
            asked->days = (uint64_t)days_left;
    }
    free(certificate);
    free(folder);
    return ok;
}

static int run(int argc, char **argv)
{
    request asked = {.days = AUTHORITY_DEFAULT_DAYS};
    /* clang-format off */
    const option_spec options[] = {
        {"config", 'c', "FILE", "the node's configuration", .required = true, .text = &asked.config},
        {"host", 0, "H,...", "the names or addresses that clients use (default: as before)",
         .text = &asked.hosts},
        {"days", 0, "N", "how long the certificate lasts (default 3650)",
         .count = &asked.days, .min = 1, .max = 2 * AUTHORITY_DEFAULT_DAYS},
        {0}};
    /* clang-format on */
    options_parse(
        &(command_line){
            .usage = "qkdrecon renew -c FILE [--host H,...] [--days N]",
            .description =
                "Replaces the certificate and key of the node's key servers by new ones from its\n"
                "CA, so clients need no change. They always cover `listen` and loopback.",
            .example = "qkdrecon renew -c link/alice/qkdrecon.conf --host kme.example.org",
            .options = options},
        argc, argv);
    error_msg err;
    credential authority = {0};
    settings_file *file = settings_open(asked.config, &err);
    const bool ok = file != NULL && load_authority(&asked, &authority, &err) &&
                    renew_all(&asked, settings_root(file), &authority, &err);
    credential_free(&authority);
    settings_close(file);
    if (!ok)
        return usage_error("%s", err.text);
    puts("Reload the daemon (SIGHUP) to apply this.");
    return EXIT_DONE;
}

const command command_renew = {"renew", "issue a new server certificate", run};
